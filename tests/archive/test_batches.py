from pathlib import Path

import numpy as np
import pytest

import ecgcodec
from ecgcodec import native
from ecgcodec.archive import batches
from ecgcodec.errors import DamagedError, InputError
from records import flipped, write_record
from sources import SAMPLES, waves

TWELVE = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


@pytest.fixture(params=[None, *native.paths()], autouse=True)
def path(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with native.using(request.param):
        yield


def export(name, samples, fs=250, leads=TWELVE, **keywords):
    data = ecgcodec.compress(samples, fs, leads=leads, level="fast", **keywords)
    ecgcodec.export(ecgcodec.read(data).replace(name=name), "src", "wfdb")


@pytest.mark.parametrize("threads", [1, 2])
def test_a_batch_equals_its_records_read_one_by_one_and_pads_short_ones(convert, threads):
    for number in range(19):
        samples = waves(400 + 50 * (number % 3), seed=number)
        samples[7 * number, 1] = -32768
        write_record(Path("src"), f"r{number:02}", samples)
    convert()
    with ecgcodec.Archive("a.ecga") as archive:
        for start, stop in ((0, None), (0.5, 1.3), (1.2, 2)):
            batch = archive.read_batch(range(19), ["v1", "II"], "uV", None, start, stop, threads)
            frames = 500 if stop is None else round(360 * (stop - start))
            assert (batch.shape, batch.dtype) == ((19, frames, 2), np.float32)
            for row, values in enumerate(batch):
                one = archive.read(row, leads=["v1", "II"], unit="uV", dtype="float32")
                one = one[round(360 * start) :][:frames]
                np.testing.assert_array_equal(values[: len(one)], one)
                assert np.isnan(values[len(one) :]).all()


@pytest.mark.parametrize("quick_seconds", [0, 1], ids=["slow storage", "quick storage"])
@pytest.mark.parametrize("fs", [None, 180])
def test_a_batch_of_many_tasks_is_as_long_as_its_last_and_longest_record(
    convert, monkeypatch, quick_seconds, fs
):
    monkeypatch.setattr(batches, "_QUICK_SECONDS", quick_seconds)
    for number, frames in enumerate((400, 300, 501)):
        write_record(Path("src"), f"r{number}", waves(frames, seed=number))
    convert()
    keys = [*[0, 1] * 70, 2]
    with ecgcodec.Archive("a.ecga") as archive:
        records = [archive.read(key, unit="mV", fs=fs, dtype="float32") for key in range(3)]
        expected = np.full((len(keys), *records[2].shape), np.nan, np.float32)
        for row, key in zip(expected, keys, strict=True):
            row[: len(records[key])] = records[key]
        for threads in (1, 3):
            np.testing.assert_array_equal(
                archive.read_batch(keys, fs=fs, threads=threads), expected
            )


def test_a_batch_has_one_unit_and_the_standard_order_with_limb_leads_derived(convert):
    samples = waves(600, 12)
    export("backwards", samples[:, ::-1], leads=TWELVE[::-1], unit="mV", gain=200)
    SAMPLES["muse"](Path("src")).rename("src/muse.xml")
    convert()
    with ecgcodec.Archive("a.ecga") as archive:
        batch = archive.read_batch(["backwards", "muse"])
        derived = ecgcodec.with_limb_leads(archive["muse"]).select(TWELVE).physical / 1000
    np.testing.assert_array_equal(batch[0, :600], (samples / 200).astype("f4"))
    np.testing.assert_allclose(batch[1, : len(derived)], derived, rtol=1e-6)


def test_other_rates_are_resampled_on_request_and_otherwise_refused(convert):
    for name, fs in (("a", 500), ("b", 250)):
        sine = np.rint(1000 * np.sin(2 * np.pi * 5 * np.arange(2 * fs) / fs)).astype("i2")
        export(name, sine, fs, ["II"], unit="mV", gain=1000)
    convert()
    with ecgcodec.Archive("a.ecga") as archive:
        with pytest.raises(InputError, match=r"b\.hea: has 250 Hz.*fs="):
            archive.read_batch([0, 1])
        first, second = archive.read_batch([0, 1], fs=500)
    np.testing.assert_allclose(second[20:-20], first[20:-20], atol=0.003)


def test_a_missing_lead_and_a_damaged_record_are_errors_that_name_the_record(convert):
    write_record(Path("src"), "a")
    write_record(Path("src"), "b", waves(1200, 1))
    convert()
    with pytest.raises(InputError, match=r"b\.hea: there is no lead 'V1'"):
        ecgcodec.Archive("a.ecga").read_batch(["a", "b"])
    shard = min(Path("a.ecga/shards").iterdir())
    data = shard.read_bytes()
    shard.write_bytes(flipped(data, data.rindex(b"\x89ECGZ") + 300))
    with pytest.raises(DamagedError, match=r"b\.hea"):
        ecgcodec.Archive("a.ecga").read_batch(["a", "b"], leads="II")
