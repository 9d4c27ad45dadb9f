import dataclasses
import random
import shutil
import subprocess
import warnings

import numpy as np
import pytest

import ecgcodec
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.errors import DamagedError, EcgCodecWarning
from ecgcodec.recording import BytesBlob
from ecgcodec.registry import FormatPlugin, find
from ecgcodec_builtin.formats.wfdb.flac import choices, frames
from ecgcodec_builtin.formats.wfdb.flac.headers import FrameHeader
from ecgcodec_builtin.formats.wfdb.flac.sndfile import write_flac
from flac_streams import flac_bytes, flac_record
from records import contents, write_record
from sources import waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
needs_flac = pytest.mark.usefixtures("flac")
VARIABLE = (192, 16, 257, 100, 576, 64, 256)


@pytest.fixture
def flac(require):
    require(shutil.which("flac"), "flac(1)")


def varied(frames, channels, depth):
    """Beats, then a flat stretch, then a stretch with wasted bits."""
    samples = waves(frames, channels).astype(np.int64) * (1 << max(depth - 14, 0)) + 1
    samples[frames // 4 : frames // 2] = -3
    samples[frames // 2 : -frames // 4] &= ~7
    return samples >> max(11 - depth, 0)


def stored(header):
    """Check that the record restores, and return its open .ecgz."""
    data = ecgcodec.compress(ecgcodec.read(header), level="fast")
    ecgcodec.restore(data, out := header.parent.with_name("out"))
    assert contents(out) == contents(header.parent)
    return open_stored(data)


def assert_rebuilt(header, samples):
    file = stored(header)
    assert not file.embedded and not file.envelope.files[-1].patch
    np.testing.assert_array_equal(file.recording.digital, samples)


@needs_flac
@pytest.mark.parametrize(
    ("channels", "depth", "settings"),
    [
        *((2, 16, f"-{level}") for level in range(9)),
        (1, 8, "--no-padding --no-seektable -b 16"),
        (8, 24, "-8 -e -p -r 0,8 -S 10x -T A=b"),
        (3, 16, "--lax -l 32 -b 32768 -r 15"),
        (2, 24, "--lax -M -b 65535 -q 15"),
        (2, 16, "-l 0 -b 1000 --disable-fixed-subframes --disable-constant-subframes"),
    ],
)
def test_streams_of_libflac_are_rebuilt(tmp_path, channels, depth, settings):
    samples = varied(70_000 if "lax" in settings else 20_000, channels, depth)
    raw = samples.astype("<i4").view("u1").reshape(-1, 4)[:, : depth // 8].tobytes()
    told = f"--channels={channels} --bps={depth} --sample-rate=500 --sign=signed --endian=little"
    (source := tmp_path / "raw").write_bytes(raw)
    command = ["flac", "-s", "--force-raw-format", *told.split(), *settings.split(), source]
    subprocess.run(command, check=True)
    data = (tmp_path / "raw.flac").read_bytes()
    assert_rebuilt(flac_record(tmp_path / "in", data, channels, 500 + depth), samples)


@pytest.mark.parametrize("sizes", [(16,), VARIABLE], ids=["fixed", "variable"])
@pytest.mark.parametrize(("channels", "depth"), [(1, 8), (2, 12), (2, 16), (3, 20), (2, 24)])
def test_every_kind_of_frame_is_rebuilt(tmp_path, channels, depth, sizes):
    samples = varied(4001, channels, depth)
    data = flac_bytes(samples, depth, sizes)
    assert_rebuilt(flac_record(tmp_path / "in", data, channels, 500 - -depth // 8 * 8), samples)


@needs_flac
@pytest.mark.parametrize("depth", [12, 20, 32])
def test_libflac_takes_the_streams_that_only_our_decoder_reads(tmp_path, depth):
    (path := tmp_path / "a.flac").write_bytes(flac_bytes(varied(3000, 2, depth), depth, VARIABLE))
    subprocess.run(["flac", "-s", "-t", path], check=True)


@pytest.mark.parametrize(("depth", "storage"), [(32, "524"), (24, "516+7")])
def test_stream_deeper_than_its_format_restores_with_or_without_loss(tmp_path, depth, storage):
    samples = varied(2000, 2, depth)
    header = flac_record(tmp_path / "in", flac_bytes(samples, depth), 2, storage)
    with pytest.warns(EcgCodecWarning, match="more bits than format"):
        assert_rebuilt(header, samples[7 * ("+" in storage) :])
        lossy = ecgcodec.compress(ecgcodec.read(header), max_error=2)
    with pytest.warns(EcgCodecWarning, match="not the original samples"):
        written = ecgcodec.restore(lossy, tmp_path / "lossy")
    np.testing.assert_array_equal(ecgcodec.read(written[0]).digital, ecgcodec.decompress(lossy))


@pytest.mark.parametrize("depth", [12, 16])
def test_batches_and_windows_join_anywhere(tmp_path, monkeypatch, depth):
    monkeypatch.setattr(choices, "_BATCH_SAMPLES", 300)
    monkeypatch.setattr(frames, "_SAMPLES_PER_MARK", 300)
    monkeypatch.setattr(frames, "MAX_FRAME_BYTES", 2500)
    samples = varied(6000, 2, depth)
    header = flac_record(tmp_path / "in", flac_bytes(samples, depth, VARIABLE), 2, "516x3")
    assert_rebuilt(header, samples)
    window = ecgcodec.read(header, sampfrom=2950, sampto=4001)
    np.testing.assert_array_equal(window.digital, samples[2950:4001])


@pytest.mark.parametrize(
    ("storage", "stated", "held"),
    [("516+100", "", slice(100, None)), ("516", 333, slice(333)), ("516+70", 20, slice(70, 90))],
)
def test_frames_with_samples_outside_the_record_are_kept(tmp_path, storage, stated, held):
    samples = varied(1000, 2, 16)
    header = flac_record(tmp_path / "in", flac_bytes(samples), 2, storage, stated)
    assert_rebuilt(header, samples[held])


def test_skewed_signal_is_rebuilt(tmp_path):
    header = flac_record(tmp_path / "in", flac_bytes(waves(500)), 2)
    header.write_text("r 2\nr.dat 516\nr.dat 516:9\n")
    assert not stored(header).embedded


def test_tags_and_a_cut_frame_are_kept(tmp_path):
    samples = varied(1000, 2, 16)
    data = b"ID3\4\0\0\0\0\1\2" + bytes(130) + flac_bytes(samples)[:-9] + b"TAG"
    assert_rebuilt(flac_record(tmp_path / "in", data, 2), samples[:960])


def test_empty_file_restores(tmp_path):
    assert not stored(flac_record(tmp_path / "in", b"", 1)).recording.duration


def test_record_with_a_damaged_frame_is_stored_whole(tmp_path, cli):
    data = bytearray(flac_bytes(waves(3000)))
    data[len(data) // 3] ^= 4
    done = cli("encode", flac_record(tmp_path / "in", data, 2), "-o", tmp_path / "r.ecgz")
    assert "its bytes are stored" in done.output
    ecgcodec.restore(tmp_path / "r.ecgz", tmp_path / "out")
    assert contents(tmp_path / "out") == contents(tmp_path / "in")


def test_choices_of_libflac_take_little_room_and_none_after_loss(tmp_path):
    samples = np.random.default_rng(0).integers(-2, 3, (50_000, 2)) + waves(50_000)
    data = b"".join(write_flac([samples.astype(np.int32)], 2, 16))
    recording = ecgcodec.read(flac_record(tmp_path, data, 2))
    bare = len(ecgcodec.compress(recording.replace(), level="fast"))
    assert len(ecgcodec.compress(recording, level="fast")) < bare + 0.02 * len(data)
    lossy = open_stored(ecgcodec.compress(recording, max_error=1)).envelope
    assert (len(lossy.parts), lossy.format.version) == (2, 1)


def test_record_without_flac_stays_at_the_version_of_release_one(tmp_path):
    assert ecgcodec.read(write_record(tmp_path)).envelope.format.version == 1


@pytest.mark.parametrize(
    ("number", "coded"),
    [(0x7FF, "dfbf"), (0x800, "e0a080"), (2**31, "fe828080808080"), (2**36 - 1, "febfbfbfbfbfbf")],
)
def test_frame_numbers_have_up_to_36_bits(number, coded):
    header = FrameHeader.of_fields(b"\xff\xf9\x10\x00", 1)
    packed = header.pack(0, number)
    assert packed[4:-1].hex() == coded
    assert FrameHeader.of_frame(packed, 1) == (header, len(packed))


def test_malformed_choices_are_reported_as_damage(tmp_path):
    warnings.simplefilter("ignore")
    recording = ecgcodec.read(flac_record(tmp_path, flac_bytes(varied(900, 2, 16)), 2))
    *others, part = recording.envelope.parts
    worker, chance, refused = find(FormatPlugin, "wfdb").worker, random.Random(0), 0
    for trial in range(300):
        data = bytearray(part.read(0, chance.randrange(1, part.size) if trial < 30 else None))
        data[chance.randrange(len(data))] = chance.randrange(256)
        envelope = dataclasses.replace(recording.envelope, parts=(*others, BytesBlob(bytes(data))))
        try:
            b"".join(worker.rebuild(recording, envelope, envelope.files[-1]))
        except DamagedError:
            refused += 1
    assert refused > 100


def test_icu_record_shrinks_to_seven_tenths(data_dir):
    recording = ecgcodec.read(next((data_dir / "icu").glob("*.hea")))
    source = sum(file.content.size for file in recording.envelope.files)
    assert len(ecgcodec.compress(recording)) <= 0.7 * source
