"""What every source format promises."""

import dataclasses
import json
import random
import warnings

import numpy as np
import pytest

import ecgcodec
from ecgcodec.errors import DamagedError, EcgCodecError
from ecgcodec.recording import BytesBlob
from ecgcodec.registry import FormatPlugin, find
from sources import OPTIONS, SAMPLES, rebuilt

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")


@pytest.fixture(params=SAMPLES)
def kind(request):
    return request.param


@pytest.fixture
def path(kind, tmp_path):
    return SAMPLES[kind](tmp_path)


@pytest.fixture
def source(kind, path):
    return ecgcodec.read(path, **OPTIONS[kind])


def test_format_is_recognised_without_its_suffix(kind, path):
    recording = ecgcodec.read(path.rename(path.with_name("unnamed")), **OPTIONS[kind])
    assert recording.envelope.format.id == find(FormatPlugin, kind).id


def test_lossless_file_restores_the_bytes_and_reads_alike(path, source, tmp_path):
    packed = ecgcodec.compress(source, level="fast")
    (restored,) = ecgcodec.restore(packed, tmp_path / "out")
    assert restored.read_bytes() == path.read_bytes()
    again = ecgcodec.read(packed)
    assert (again.start_time, again.comments) == (source.start_time, source.comments)
    assert again.annotations == source.annotations
    for ours, theirs in zip(again.signals, source.signals, strict=True):
        assert (ours.name, ours.unit, ours.group) == (theirs.name, theirs.unit, theirs.group)
        np.testing.assert_array_equal(ours.physical, theirs.physical)


def test_lossy_file_restores_to_a_sound_file_within_the_bound(kind, source, tmp_path):
    packed = ecgcodec.compress(source, max_error=2, codec="near-lossless")
    with warnings.catch_warnings(action="ignore"):
        (restored,) = ecgcodec.restore(packed, tmp_path / "out")
    again = ecgcodec.read(restored, **OPTIONS[kind])
    changed = False
    decoded = ecgcodec.read(packed).signals
    for ours, lossy, theirs in zip(again.signals, decoded, source.signals, strict=True):
        np.testing.assert_allclose(ours.physical, lossy.physical, rtol=1e-12)
        np.testing.assert_allclose(ours.physical, theirs.physical, atol=2.001 / theirs.gain)
        changed |= bool((lossy.digital != theirs.digital).any())
    assert changed
    has_room = kind not in ("text", "npy")
    assert any("ecgcodec: lossy" in comment for comment in again.comments) == has_room


def test_window_equals_slice_of_whole_read(kind, path, source):
    window = ecgcodec.read(path, sampfrom=237, sampto=480, leads=[0], **OPTIONS[kind])
    np.testing.assert_array_equal(window.digital[:, 0], source.signals[0].digital[237:480])


def test_names_of_patients_are_not_read(source):
    assert "Doe" not in repr((source.name, source.comments, source.annotations, source.signals))


def test_damaged_source_is_a_clear_error_or_rebuilds(kind, path):
    warnings.simplefilter("ignore")
    sound, chance = path.read_bytes(), random.Random(1)
    read = 0
    for trial in range(60):
        data = bytearray(sound[: chance.randrange(len(sound))] if trial % 4 == 0 else sound)
        for _ in range(1 + trial % 3):
            data[chance.randrange(min(len(data), 1200))] = chance.choice(b"\0\xff 09-.,e\n")
        path.write_bytes(data)
        try:
            recording = ecgcodec.read(path, format=kind, **OPTIONS[kind])
            _ = recording.annotations, recording.comments
            find(FormatPlugin, kind).worker.patient(recording.envelope)
        except EcgCodecError:
            continue
        read += 1
        if recording.envelope.reproducible and path.suffix != ".xml":
            assert rebuilt(recording) == data
    assert read


@pytest.mark.parametrize("value", [-1, "x", None, [], 10**12])
def test_malformed_layout_is_reported_as_damage(source, value):
    part = source.envelope.parts[0].read()
    end = 4 + int.from_bytes(part[:4], "little")
    layout = json.loads(part[4:end])
    if "runs" in layout:
        layout["runs"][0]["skip"] = value
    else:
        layout["styles"][0]["width"] = value
    text = json.dumps(layout).encode()
    broken = BytesBlob(len(text).to_bytes(4, "little") + text + part[end:])
    with pytest.raises(DamagedError):
        rebuilt(source.replace(envelope=dataclasses.replace(source.envelope, parts=(broken,))))


@pytest.mark.parametrize(
    "folder",
    [
        "edf",
        "edf-gaps",
        "dicom",
        "xml",
        "philips",
        "cardiosoft",
        "schiller",
        "ishne",
        "text",
        "scp",
        "alivecor",
    ],
)
def test_real_files_are_read_as_signals_and_rebuilt_from_them(data_dir, folder):
    warnings.simplefilter("ignore")
    paths = sorted((data_dir / folder).iterdir())
    assert paths
    for path in paths:
        recording = ecgcodec.read(path, fs=500 if folder == "text" else None)
        assert recording.signals or recording.annotations
        assert rebuilt(recording) == path.read_bytes(), path.name
