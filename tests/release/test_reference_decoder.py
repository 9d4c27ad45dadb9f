import csv
import gzip
import hashlib
import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgcodec
from ecgcodec.registry import CodecPlugin, installed
from ecgcodec.testing import synthetic_ecg
from ecgcodec.testing.strategies import rates, sample_arrays
from records import contents, write_record
from sources import SAMPLES, waves

SPEC = Path(__file__).resolve().parents[2] / "spec"
DECODER = SPEC / "reference_decoder"
sys.path.insert(0, str(DECODER))
import ecgz_reference  # noqa: E402
from ecgz_reference.bitstreams import DECODERS, default_strips  # noqa: E402
from ecgz_reference.formats import embedded_signals, flac, philips, wfdb_flac  # noqa: E402
from ecgz_reference.formats.layout import Members  # noqa: E402
from ecgz_reference.framing import Type, read_records  # noqa: E402
from ecgz_reference.header import Flag  # noqa: E402

LISTING = json.loads((SPEC / "vectors/vectors.json").read_text())
UNREAD = ()
KINDS = {
    "DamagedError": "damaged",
    "IncompleteError": "incomplete",
    "VersionError": "newer",
    "LimitError": "limit",
    "MissingPluginError": "missing",
}
CODECS = {plugin.name: plugin.id for plugin in installed(CodecPlugin) if plugin.builtin}
SETTINGS = [
    *({"codec": name} for name in CODECS),
    *({name: value} for name, value in {"max_error": 2, "rms": 4, "prd": 3, "prdn": 9}.items()),
    {"codec": "fan", "rms": 2},
]
BEATING = st.builds(
    lambda *shape: synthetic_ecg(*shape).samples,
    st.integers(5, 12),
    st.just(100),
    st.integers(1, 2),
    st.integers(0, 99),
)
NUMBERS = ["%.3f", "%+9.4f", "%.5e", "%.6E", "%.6g", "shortest32", "shortest64"]
UNUSUAL_NUMBERS = {
    "quoted-comma": lambda d: f'"{d / 200:g}"'.replace(".", ",") if d % 200 else str(d // 200),
    "long-minus": lambda d: f"{d / 200:.3f}".replace("-", "\u2212"),
    "long-minus-exponent": lambda d: f"{d / 204.8:.6e}".replace("-", "\u2212", d < 0),
    "no-whole-part": lambda d: f"{d / 1000:.3f}".replace("0.", "."),
    "leading-zeros": lambda d: f"{d:+06d}",
    "few-digits": lambda d: f"{d / 200:.2g}",
    "few-digits-exponent": lambda d: f"{d / 204.8:.2e}",
    "tiny-single": lambda d: str(np.float32(d / 204.8e3)),
}
EMBEDDED_EDF = {
    "plain": {},
    "bdf": {"bdf": True},
    "no-onsets": {"onsets": ["", "", ""]},
    "fewer-stated": {"records": "2"},
    "more-stated": {"records": "9"},
    "none-stated": {"records": "-1", "tail": b"odd"},
    "padded-header": {"padding": 40},
    "wrong-size": {"padding": 40, "tail": b"odd"},
    "comma": {"duration": " 0,5\0"},
    "exponent": {"duration": "+25E-1"},
    "padded-exponent": {"duration": "1e001"},
    "fractional-stated": {"records": "1.5"},
    "empty-signal": {"counts": (0, 3)},
    "label-case": {"label": "bdf ANNOTATIONS", "onsets": ["+0", "+1", "+7"]},
    "gap": {"mark": "EDF+D", "onsets": ["+0.25", "+1.25", "+4.9"]},
    "unmarked-gap": {"onsets": ["+0", "+1", "+3"]},
    "unmarked-drift": {"onsets": ["+0", "+1", "+2.9"]},
    "half-a-sample": {"mark": "EDF+D", "onsets": ["+0", "+1.0625", "+2.07"]},
    "backwards": {"mark": "EDF+D", "onsets": ["-2", "+5", "+3", "", "+1000000000", "+12"]},
    "bare-point": {"mark": "EDF+D", "onsets": ["0.", "+3.", "+.9"]},
    "longest-onset": {"mark": "EDF+D", "onsets": ["+0", f"+{3:020}", f"+{7:021}"]},
    "no-first-onset": {"mark": "EDF+D", "onsets": ["", "+5", "+9"]},
}


def small_edf(
    *,
    bdf=False,
    mark="EDF+C",
    onsets=("+0", "+1", "+2"),
    records=None,
    duration="1",
    counts=(8, 3),
    label="EDF Annotations",
    padding=0,
    tail=b"",
):
    """Make a file of two signals with annotations between them."""
    size = 3 if bdf else 2
    fields = [
        (8, ["\xffBIOSEMI" if bdf else "0"]),
        (80, ["X X X X", "Startdate X X X X"]),
        (8, ["01.01.20", "00.00.00", 1024 + padding]),
        (44, [mark]),
        (8, [len(onsets) if records is None else records, duration]),
        (4, [3]),
        (16, ["I", label, "II"]),
        (80, [""] * 3),
        (8, ["mV", "", "mV", *[-1] * 3, *[1] * 3, *[-32768] * 3, *[32767] * 3]),
        (80, [""] * 3),
        (8, [counts[0], 12, counts[1]]),
        (32, [""] * 3),
    ]
    file = "".join(str(value).ljust(width) for width, row in fields for value in row)
    content = file.encode("latin-1") + b" " * padding
    for record, onset in enumerate(onsets):
        first, second = (
            b"".join((900 * i - 1000 - record).to_bytes(size, "little", signed=True) for i in run)
            for run in map(range, counts)
        )
        notes = f"{onset}\x14\x14" if onset else ""
        content += first + notes.encode().ljust(12 * size, b"\0") + second
    return content + tail


def stored_frames(signal):
    return [part.start + i for part in signal.segments for i in range(part.length)]


def hash_of(signals):
    samples = b"".join(struct.pack(f"<{len(signal)}i", *signal) for signal in signals)
    return hashlib.sha256(samples).hexdigest()


def as_embedded(path):
    """Return the signals that the reference decoder finds in the source files of an .ecgz."""
    decoded = ecgz_reference.decode(path.read_bytes())
    restored = decoded.restore()
    for file in decoded.envelope.files:
        file.content = restored[file.name]
    return embedded_signals(decoded.envelope)


def test_every_built_in_codec_has_a_reference_decoder_and_a_vector():
    assert set(DECODERS) == set(CODECS.values())
    assert {f"{name}-v1-ecg.ecgz" for name in CODECS} <= set(LISTING)


def marked(name):
    reason = "the reference decoder does not read this version or format yet"
    unread = pytest.mark.xfail(name.startswith(UNREAD), reason=reason, strict=True)
    return pytest.param(name, marks=unread)


@pytest.mark.parametrize("name", [marked(name) for name in LISTING])
def test_vector_gives_its_frozen_hashes_or_error(name):
    frozen, data = LISTING[name], (SPEC / "vectors" / name).read_bytes()
    if "error" in frozen:
        with pytest.raises(ecgz_reference.Refused) as caught:
            ecgz_reference.decode(data).restore()
        assert caught.value.kind == KINDS[frozen["error"]]
        return
    decoded = ecgz_reference.decode(data)
    assert hash_of(decoded.signals) == frozen["samples"]
    if frozen["files"]:
        assert {k: hashlib.sha256(v).hexdigest() for k, v in decoded.restore().items()} == frozen[
            "files"
        ]


@pytest.mark.parametrize("keywords", SETTINGS, ids=str)
@settings(max_examples=12)
@given(samples=sample_arrays(max_leads=12, dtypes=("int16", "int8", "int32")) | BEATING, fs=rates())
def test_both_decoders_give_the_same_samples(keywords, samples, fs):
    frames = (300 if keywords == {"codec": "max"} else 2400) // samples.shape[1]
    data = ecgcodec.compress(samples[:frames], fs, **keywords)
    assert ecgz_reference.decode(data).signals == ecgcodec.decompress(data).T.tolist()


@pytest.mark.parametrize("size", [2, 16, 128])
@pytest.mark.parametrize("basis", ["karhunen-loeve", "fourier", "cosine", "walsh", "haar"])
def test_both_decoders_agree_on_every_basis_of_transform(basis, size):
    samples = np.random.default_rng(size).integers(-(2**20), 2**20, (301, 2), np.int32)
    data = ecgcodec.compress(
        samples, 100, codec="transform", options={"basis": basis, "size": size}
    )
    assert ecgz_reference.decode(data).signals == ecgcodec.decompress(data).T.tolist()


def test_both_decoders_agree_on_several_strips_with_more_than_eight_streams(monkeypatch):
    streams = []

    class WatchedLead(default_strips.PredictedLead):
        def decode(self, coder):
            streams.append((self.strip.origin, self.predictor.rank))
            return super().decode(coder)

    monkeypatch.setattr(default_strips, "PredictedLead", WatchedLead)
    samples = synthetic_ecg(110, 125, 5, 1).samples[:-3]
    data = ecgcodec.compress(samples, 125, codec="default")
    ours = ecgz_reference.decode(data).signals
    assert ours == ecgcodec.decompress(data).T.tolist() == samples.T.tolist()
    assert len({origin for origin, _ in streams}) > 1
    assert len(set(streams)) > 8


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", EMBEDDED_EDF)
def test_embedded_edf_gives_the_same_samples_at_the_same_frames(tmp_path, case):
    (path := tmp_path / "a.edf").write_bytes(small_edf(**EMBEDDED_EDF[case]))
    ecgcodec.write(packed := tmp_path / "a.ecgz", ecgcodec.read(path))
    for ours, theirs in zip(as_embedded(packed), ecgcodec.read(packed).signals, strict=True):
        assert float(ours.track.rate) == theirs.fs
        frames = [at for at, sample in enumerate(ours.timeline()) if sample is not None]
        assert frames == stored_frames(theirs)
        assert ours.samples == theirs.digital[frames].tolist()


@pytest.mark.parametrize(
    "name",
    [
        marked(name)
        for name in LISTING
        if name.startswith(("source-wfdb", "source-edf")) and "lossy" not in name
    ],
)
def test_source_files_of_a_vector_give_its_samples_when_read_as_embedded(name):
    signals = as_embedded(SPEC / "vectors" / name)
    assert hash_of(signal.samples for signal in signals) == LISTING[name]["samples"]


@pytest.mark.parametrize("name", [name for name in LISTING if name.startswith("array-floats")])
def test_both_decoders_give_the_same_floats(name):
    data = (SPEC / "vectors" / name).read_bytes()
    (column,) = ecgz_reference.decode(data).elements()
    assert struct.pack(f"<{len(column)}d", *column) == ecgcodec.decompress(data).tobytes()


@pytest.mark.parametrize("subtype", ["PCM_S8", "PCM_16", "PCM_24"])
@pytest.mark.parametrize("level", [0.0, 1.0])
def test_flac_from_libflac_gives_its_samples(subtype, level):
    bits = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}[subtype]
    rng = np.random.default_rng(bits)
    noise = rng.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (2, 4096))
    wave = (2 ** (bits - 2) * np.sin(np.arange(4096) / 9)).astype(int) + noise[0] // 2 ** (bits - 2)
    hiss = noise[1] // 32
    # Each pair makes libFLAC choose another kind of subframe or of stereo coding.
    pairs = [noise, (0 * wave, wave // 4 * 4), (wave, wave + hiss), (wave + hiss, wave)]
    samples = np.hstack([*pairs, (wave + hiss, wave - hiss), noise[:, :77]])
    shifted = (samples.T << (32 - bits)).astype(np.int32)
    file = io.BytesIO()
    soundfile.write(file, shifted, 360, subtype, format="FLAC", compression_level=level)
    assert flac.decode(file.getvalue()) == samples.tolist()


@pytest.mark.parametrize("number", [0, 127, 128, 2047, 2048, 65535, 65536, 0x10FFFF])
def test_number_of_a_flac_frame_is_coded_as_in_utf_8(number):
    assert wfdb_flac.coded_number(number) == chr(number).encode()


def test_example_of_the_philips_page_gives_its_chunk():
    chunk = Members({"code": 1, "last": "0000", "end": "1111111111000"})
    written = philips.write_chunk(chunk, [1, 2, 4, 6]).hex(" ").upper()
    assert f"`{written}`" in (SPEC / "formats/philips.md").read_text(encoding="utf-8")


def test_offset_of_an_embedded_flac_file_counts_samples(tmp_path):
    samples = synthetic_ecg(1, 100, 2).samples.astype(np.int16)
    soundfile.write(tmp_path / "a.dat", samples, 96000, "PCM_16", format="FLAC")
    (path := tmp_path / "a.hea").write_text("a 2 100 45\n" + "a.dat 516x2+10 200 16\n" * 2)
    ecgcodec.write(packed := tmp_path / "a.ecgz", recording := ecgcodec.read(path))
    ours = [signal.samples for signal in as_embedded(packed)]
    assert ours == recording.digital.T.tolist() == samples[10:].T.tolist()


@pytest.mark.filterwarnings("ignore:.*tools differ on the skew")
@pytest.mark.parametrize(("skew", "first"), [(1, 0), (2, 4), (5, 4), (6, 8)])
def test_skew_of_an_embedded_record_is_rounded_to_whole_frames(tmp_path, skew, first):
    np.arange(40, dtype="<i2").tofile(tmp_path / "a.dat")
    (path := tmp_path / "a.hea").write_text(f"a 1 100 10\na.dat 16x4:{skew} 200 16\n")
    ecgcodec.write(packed := tmp_path / "a.ecgz", ecgcodec.read(path))
    stored = ecgz_reference.decode(packed.read_bytes()).signals
    assert [signal.samples for signal in as_embedded(packed)] == stored == [list(range(first, 40))]


def both_restore(path, **keywords):
    """Return what the reference decoder and the package restore of a compressed source."""
    ecgcodec.write(packed := path.with_name("a.ecgz"), ecgcodec.read(path, fs=250), **keywords)
    decoded = ecgz_reference.decode(packed.read_bytes())
    assert not decoded.envelope.files[0].verbatim
    (restored,) = ecgcodec.restore(packed, path.with_name("out"))
    return decoded.restore()[path.name], restored.read_bytes()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("keywords", [{"codec": "fast"}, {"codec": "fan", "max_error": 3}], ids=str)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("number", NUMBERS)
def test_both_decoders_restore_the_same_text(tmp_path, number, encoding, keywords):
    spell = {"shortest32": lambda x: str(np.float32(x)), "shortest64": str}.get(
        number, number.__mod__
    )
    rows = (synthetic_ecg(8, 250, 2).samples / 204.8).tolist()
    text = "I,II\n" + "".join(",".join(map(spell, row)) + "\n" for row in rows)
    (path := tmp_path / "a.csv").write_bytes(text.encode(encoding))
    ours, theirs = both_restore(path, **keywords)
    assert ours == theirs


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("keywords", [{"codec": "fast"}, {"codec": "fan", "max_error": 3}], ids=str)
@pytest.mark.parametrize("case", UNUSUAL_NUMBERS)
def test_both_decoders_restore_the_same_unusual_numbers(tmp_path, case, keywords):
    rows = synthetic_ecg(8, 250, 2).samples.tolist()
    text = "I,II\n" + "".join(",".join(map(UNUSUAL_NUMBERS[case], row)) + "\n" for row in rows)
    (path := tmp_path / "a.csv").write_bytes(text.encode())
    ours, theirs = both_restore(path, **keywords)
    assert ours == theirs


@pytest.mark.filterwarnings("ignore:.*float16 is too coarse")
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["<f2", ">f4", "<f8", ">i2"])
def test_both_decoders_restore_the_same_array_file(tmp_path, dtype, order):
    array = np.array(
        synthetic_ecg(8, 250, 2).samples / (1 if "i" in dtype else 200), dtype, order=order
    )
    if "f" in dtype:
        array[5:8, 0] = np.nan, -np.inf, -0.0
    np.save(path := tmp_path / "a.npy", array)
    assert both_restore(path, codec="fast") == (path.read_bytes(),) * 2


def members_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return [(name, archive.read(name)) for name in archive.namelist()]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("source", "unpack"),
    [
        *[("gzip", gzip.decompress), ("npz", members_of), ("hdf5", bytes), ("mat", bytes)],
        *[("text-series", bytes), ("text-blocks", bytes), ("text-lists", bytes)],
    ],
)
def test_both_decoders_restore_the_same_content_after_a_loss(tmp_path, source, unpack):
    vector = SPEC / f"vectors/source-{source}-lossy.ecgz"
    (ours,) = ecgz_reference.decode(vector.read_bytes()).restore().values()
    (theirs,) = ecgcodec.restore(vector, tmp_path / "out")
    assert unpack(ours) == unpack(theirs.read_bytes())


def example_from_a_later_version(*, minor=0, extra=None, record=None, notes=None):
    """Write example.ecgz again, with one more extra, record or stream of notes."""
    header, block, _ = read_records((SPEC / "vectors/example.ecgz").read_bytes())
    head = bytearray(header.body)
    records = [(Type.HEADER, head), (Type.BLOCK, bytes(block.place) + block.body)]
    if extra:
        head[33] += 1  # The count of extras: see example.md.
        head += bytes([extra, 3]) + b"new"
    if record:
        records.append((record, b"new"))
    if notes:
        head[1] |= Flag.NOTES
        text = json.dumps({"comments": [], "clock": 1, "steps": []} | notes).encode()
        records.append((Type.NOTES, bytes([1, 0, len(text), 0]) + text))

    def crc(content):
        return struct.pack("<I", zlib.crc32(content))

    def framed(kind, body):
        prefix = b"\xec\x5a" + struct.pack("<BII", kind, header.tag, len(body))
        return prefix + crc(prefix) + body + crc(prefix + body)

    preamble = b"\x89ECGZ\n" + bytes([1, minor])
    written = [framed(*record) for record in records]
    file = preamble + crc(preamble) + b"".join(written)
    chain = crc(b"".join(record[-4:] for record in written))
    return file + framed(Type.END, struct.pack("<Q", len(file)) + chain)


@pytest.mark.parametrize(
    "addition",
    [{"minor": 255}, {"extra": 99}, {"record": 128}, {"notes": {"new": [{}]}}, {"record": 6}],
    ids=["minor", "odd-extra", "high-record", "member-of-notes", "loss-without-history"],
)
def test_what_a_reader_may_skip_is_skipped(addition):
    data = example_from_a_later_version(**addition)
    assert ecgz_reference.decode(data).signals == [[10, 12, 9, -300]]
    assert ecgcodec.decompress(data).tolist() == [10, 12, 9, -300]


@pytest.mark.parametrize("addition", [{"extra": 98}, {"record": 127}], ids=str)
def test_what_a_reader_may_not_skip_is_newer(addition):
    with pytest.raises(ecgz_reference.Refused, match=r"^newer"):
        ecgz_reference.decode(example_from_a_later_version(minor=1, **addition))


@pytest.mark.parametrize("source", ["wfdb", "edf"])
def test_command_prints_csv_and_restores_with_the_standard_library_alone(tmp_path, source):
    (folder := tmp_path / "in").mkdir()
    path = (
        write_record(folder, samples=waves(400), storage=212)
        if source == "wfdb"
        else SAMPLES["edf"](folder)
    )
    ecgcodec.write(packed := tmp_path / "a.ecgz", recording := ecgcodec.read(path))
    command = [sys.executable, "-S", DECODER, packed]
    lines = subprocess.check_output(command, text=True).splitlines()
    signal = recording.signals[0]
    expected = [""] * len(signal.digital)
    for frame in stored_frames(signal):
        expected[frame] = str(signal.digital[frame])
    assert [row[0] for row in csv.reader(lines)] == expected
    subprocess.run([*command, "--restore", tmp_path / "out"], check=True)
    assert contents(tmp_path / "out") == contents(folder)
