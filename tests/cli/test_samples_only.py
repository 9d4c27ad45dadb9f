import re

import numpy as np
import pytest

import ecgcodec
from array_sources import VALUES, hdf5, npz
from ecgcodec.encode import samples_only
from ecgcodec.errors import InputError
from records import write_record
from sources import OPTIONS, SAMPLES, waves


@pytest.mark.parametrize("kind", SAMPLES)
def test_all_that_is_read_is_kept_and_nothing_is_restored(kind, tmp_path):
    source = ecgcodec.read(SAMPLES[kind](tmp_path), **OPTIONS[kind])
    again = ecgcodec.read(packed := ecgcodec.compress(source, samples_only=True, level="fast"))
    for field in ("name", "group_starts", "comments", "annotations", "history"):
        assert getattr(again, field) == getattr(source, field)
    for ours, theirs in zip(again.signals, source.signals, strict=True):
        assert (ours.name, ours.unit, ours.segments) == (theirs.name, theirs.unit, theirs.segments)
        np.testing.assert_array_equal(ours.digital, theirs.digital)
    with pytest.raises(InputError, match="export it"):
        ecgcodec.restore(packed, tmp_path / "out")


@pytest.mark.parametrize(("trial_samples", "slack"), [(1 << 22, 0.01), (20_000, 0.2)])
def test_source_that_is_kept_whole_says_what_would_be_saved(
    cli, tmp_path, monkeypatch, trial_samples, slack
):
    monkeypatch.setattr(samples_only, "_TRIAL_SAMPLES", trial_samples)
    (path := tmp_path / "a.h5").write_bytes(hdf5(waves(20_000, 3) / 200, compression="gzip"))
    said = re.search(r"--samples-only would .* save (\d+)%", cli("encode", path).output)
    result = cli("encode", path, "--samples-only", "-o", small := tmp_path / "b.ecgz")
    assert "lossless, samples only" in result.output and "would" not in result.output
    share = small.stat().st_size / path.stat().st_size
    assert int(said[1]) / 100 == pytest.approx(1 - share, abs=slack)


def test_source_that_is_rebuilt_gets_no_advice(cli, tmp_path):
    (path := tmp_path / "a.h5").write_bytes(hdf5())
    result = cli("encode", path)
    assert result.exit_code == 0 and "samples" not in result.output.replace(str(tmp_path), "")


def test_rm_needs_accept_loss_and_then_removes_every_file_of_the_record(cli, tmp_path):
    header = write_record(tmp_path, samples=waves(400))
    files = sorted(tmp_path.iterdir())
    refused = cli("encode", header, "--samples-only", "--rm")
    assert refused.exit_code and "--accept-loss" in refused.output
    assert sorted(tmp_path.iterdir()) == files
    assert cli("encode", header, "--samples-only", "--rm", "--accept-loss").exit_code == 0
    (packed,) = tmp_path.iterdir()
    np.testing.assert_array_equal(ecgcodec.read(packed).digital, waves(400))


@pytest.mark.filterwarnings("ignore:.*no common step")
def test_floats_without_a_step_are_never_rounded_without_a_bound(tmp_path):
    source = ecgcodec.read(data := npz(ecg=np.sin(VALUES * np.arange(700)[:, None]), fs=250))
    with pytest.warns(ecgcodec.EcgCodecWarning, match="kept whole"):
        packed = ecgcodec.compress(source, samples_only=True)
    assert ecgcodec.restore(packed, tmp_path)[0].read_bytes() == data
    assert ecgcodec.read(ecgcodec.compress(source, samples_only=True, prd=5)).envelope is None


def test_file_without_signals_is_refused(cli, tmp_path):
    (path := tmp_path / "a.bin").write_bytes(bytes(99))
    result = cli("encode", path, "--format", "bytes", "--samples-only")
    assert result.exit_code and "no signals" in result.output
