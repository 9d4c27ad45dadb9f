"""Add the frozen vectors that are missing: `PYTHONPATH=tests python tests/release/make_vectors.py`.

A vector that is there is never written again.
"""

import bz2
import datetime as dt
import hashlib
import json
import shutil
import struct
import subprocess
import sys
import tempfile
import zlib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import wfdb

import array_sources
import ecgcodec
import toy_plugins as toys
from device_files import pc_80b_bytes, prince_bytes, scp_bodies, scp_file
from ecgcodec.container.blocks import StoredBlock, pack_block, pack_model, parse_block
from ecgcodec.container.fields import pack_uint
from ecgcodec.container.packing import unpack
from ecgcodec.encode.encoder import Encoder
from ecgcodec.encode.settings import Settings
from ecgcodec.recording import ArraySource, PluginId
from ecgcodec.registry import CodecPlugin, installed, registered
from ecgcodec.testing import freeze_vectors, synthetic_ecg
from ecgcodec.testing.vectors import add_vector
from ecgcodec_builtin.formats.wfdb.flac.sndfile import write_flac
from flac_streams import flac_bytes, flac_record
from records import BITS, bodies, contents, flipped, join, write_record
from sources import OPTIONS, SAMPLES, edf_bytes, philips_variants, waves

VECTORS = Path(__file__).resolve().parents[2] / "spec" / "vectors"
HEADER, MODEL, BLOCK, ENVELOPE = 1, 2, 3, 4


def beating(seconds=40, leads=2):
    return synthetic_ecg(seconds, 128, leads).samples


def twelve_leads():
    """Derived leads, lattices, a flat lead, one that repeats and one with rare odd values."""
    samples = synthetic_ecg(4, 250, 12).samples.astype(np.int32)
    one, two = samples[:, 0], samples[:, 1]
    samples[:, 2:6] = np.stack([two - one, -(one + two) // 2, one - two // 2, two - one // 2], 1)
    samples[:, 6] = np.rint(samples[:, 6] * 4.88)
    samples[:, 7] = 5
    samples[:, 8] = np.resize(np.random.default_rng(0).integers(-999, 999, 37), len(samples))
    samples[:, 9] = np.floor(np.floor(samples[:, 9] * 2.5) * 30.1)
    samples[:, 10] = samples[:, 10] * 2 + (samples[:, 11] % 19 == 0)
    return samples


def codec_features():
    # Those of max are short, since it takes milliseconds a sample in plain Python.
    for level, frames, seconds in (("fast", 1000, 70), ("default", 1000, 70), ("max", 160, 7)):
        yield f"{level}-twelve-leads", ecgcodec.compress(twelve_leads()[:frames], 250, codec=level)
        leads = 2 if level == "default" else 1  # It has two strips of each.
        yield f"{level}-beats", ecgcodec.compress(beating(seconds, leads), 128, codec=level)
    wide = np.random.default_rng(0).standard_t(1, (600, 10)).cumsum(0) * 3.0 ** np.arange(10)
    yield "default-wide", ecgcodec.compress(wide.clip(-1e9, 1e9).astype("i4"), 250, codec="default")
    marked = beating()
    marked[700:720, 0], marked[:, 1] = -32768, 9
    for name, bound in {"prdn": 5, "max_error": 1, "rms": 3, "ratio": 20}.items():
        yield f"bound-{name}", ecgcodec.compress(beating(), 128, **{name: bound})
    yield "bound-residue-layer", ecgcodec.compress(beating(), 128, codec="beats", max_error=4)
    yield "bound-invalid-samples", ecgcodec.compress(marked, 128, prdn=9, invalid=-32768)
    yield "bound-filtered", ecgcodec.compress(beating(9), 128, prdn=9, filters="smooth")
    # Forty shapes of five beats each need more networks than version 1 allows.
    shapes = np.random.default_rng(0).normal(0, 5, (40, 70)).cumsum(axis=1).repeat(5, axis=0)
    cycles = (shapes + 900 * np.exp(-(((np.arange(70) - 23) / 2) ** 2))).ravel().astype("i2")
    options = {"detector": "default", "aberrant_prdn": 2}
    data = ecgcodec.compress(cycles, 100, codec="cycle-to-cycle", options=options)
    yield "cycle-to-cycle-v2-many-networks", data
    yield (
        "dual-klt-v1-twelve-leads",
        ecgcodec.compress(twelve_leads()[:200], 250, codec="dual-klt", prdn=9),
    )
    for coder in ("fixed-width", "huffman", "arithmetic", "run-length"):
        data = ecgcodec.compress(
            beating(4, 1), 128, codec="linear-predictor", options={"coder": coder}
        )
        yield f"coder-{coder}", data
    for name in ("linear", "polynomial", "spline"):
        data = ecgcodec.compress(beating(4, 1), 128, codec="fan", options={"decompressor": name})
        yield f"decompressor-{name}", data


def embedded(recording):
    return ecgcodec.compress(
        recording.replace(envelope=replace(recording.envelope, reproducible=False))
    )


def text_layouts():
    """Tables that need version 2: several series, several parts, and lists in cells."""
    rows = list(enumerate(waves(300).tolist()))
    series = "".join(f"{n / 100},I,{a}\n{n / 100},II,{b / 200}\n" for n, (a, b) in rows)
    block = "".join(f"{a},{b}\n" for _, (a, b) in rows)
    strips = "".join(f'100,"{strip}"\n' for strip in waves(300).T.tolist())
    return {
        "series": f"time,lead,value\n{series}",
        "blocks": "".join(f"Sample rate: {fs} Hz\nI,II\n{block}" for fs in (100, 100, 200)),
        "lists": f"frequency,signal\n{strips}",
    }


def source_formats(scratch):
    for name, write in SAMPLES.items():
        (scratch / name).mkdir()
        recording = ecgcodec.read(write(scratch / name), **OPTIONS.get(name, {}))
        yield f"source-{name}", ecgcodec.compress(recording, level="fast")
        yield f"source-{name}-lossy", ecgcodec.compress(recording, max_error=2)
    for name, text in text_layouts().items():
        recording = ecgcodec.read(text.encode(), format="text")
        yield f"source-text-{name}", ecgcodec.compress(recording, level="fast")
        yield f"source-text-{name}-lossy", ecgcodec.compress(recording, max_error=2)
    # The first vector of DICOM is of release 1.0, whose layout has no revision.
    recording = ecgcodec.read(SAMPLES["dicom"](scratch))
    yield "source-dicom-revision-2", ecgcodec.compress(recording, level="fast")
    np.save(scratch / "stack.npy", waves(3000).reshape(3, 1000, 2))
    recording = ecgcodec.read(scratch / "stack.npy", fs=100)
    yield "source-npy-stack", ecgcodec.compress(recording, level="fast")
    for name, data in philips_variants().items():
        yield f"source-philips-{name}", ecgcodec.compress(ecgcodec.read(data), level="fast")
    for name, data in array_sources.every_form().items():
        # Only with a loss does a compressed source have an envelope of its own format.
        settings = {"max_error": 2} if "packed" in name else {"level": "fast"}
        yield (
            f"source-{name.replace('packed', 'lossy')}",
            ecgcodec.compress(ecgcodec.read(data), **settings),
        )
    leads, beat, flagged = waves(600), waves(200, seed=200) // 2, waves(600, 1)[:, 0] + 2048
    flagged[100:300] |= 0x5000
    for name, data in {
        "bimodal": scp_file(scp_bodies(leads, beat, order=1, scale=1, factor=4)),
        "words": scp_file(scp_bodies(leads * 90, tables=[])),
        "prince-180d": prince_bytes(waves(600, 3), [60, 261]),
        "pc-80b": pc_80b_bytes(flagged),
    }.items():
        yield f"source-scp-{name}", ecgcodec.compress(ecgcodec.read(data), level="fast")
    lists = [b"+%d\x14\x14\0" % onset for onset in (0, 1, 5)]
    data = edf_bytes([("ECG", np.arange(1800) % 7)], 3, lists=lists, kind="EDF+D")
    yield "source-edf-embedded", embedded(ecgcodec.read(data))
    for storage in BITS:
        header = write_record(scratch / str(storage), samples=waves(48) // 4, storage=storage)
        yield f"source-wfdb-{storage}", ecgcodec.compress(ecgcodec.read(header), level="fast")
    yield "source-wfdb-lossy", ecgcodec.compress(ecgcodec.read(header), max_error=2)
    header.write_text("rec 2 100 15\nrec.dat 212x2+3\nrec.dat 212:2+3\n")
    yield "source-wfdb-skew-tail-patch", ecgcodec.compress(ecgcodec.read(header), level="fast")
    fields = {"fmt": ["516"], "adc_gain": [200], "baseline": [0], "d_signal": waves(99, 1)}
    wfdb.wrsamp("flac", 360, ["mV"], ["II"], write_dir=str(scratch), **fields)
    yield "source-wfdb-embedded", embedded(ecgcodec.read(scratch / "flac.hea"))
    samples = waves(1500).astype(int)
    samples[300:700], samples[700:1100] = 3, samples[700:1100] * 4
    streams = {
        "libflac": (b"".join(write_flac([waves(9000).astype("i4")], 2, 16)), "516"),
        "every-choice": (flac_bytes(samples, 12, (192, 16, 257, 20, 64, 36, 48)), "516"),
        "offset-tail": (flac_bytes(samples, 16, (32,)) + b"tail", "516x7:14+40"),
    }
    for name, (data, storage) in streams.items():
        recording = ecgcodec.read(flac_record(scratch / name, data, 2, storage))
        yield f"source-wfdb-flac-{name}", ecgcodec.compress(recording, level="fast")


def records(scratch):
    yield (
        "example",
        ecgcodec.compress(np.array([10, 12, 9, -300], "<i2"), 360, level="fast", leads="II"),
    )
    yield "record-index", ecgcodec.compress(waves(17_000, 1) // 50, 25, level="fast")
    yield "array-empty", ecgcodec.compress(np.zeros((0, 2), "u1"), 360)
    yield "array-biased", ecgcodec.compress(np.array([0, 2**32 - 1], "u4"), 360, level="fast")
    yield (
        "array-floats",
        ecgcodec.compress(np.append(waves(60, 1) / 200, np.nan), 360, level="fast"),
    )
    computed = np.diff(waves(400) / 200, axis=1)
    yield "array-floats-rounding-errors", ecgcodec.compress(computed, 360, level="fast")
    spans = (ecgcodec.Segment(2, 30, 200, 0.5), ecgcodec.Segment(50, 20, -1e3, 7, -2048, lag=0.25))
    common = {"segments": spans, "source": ArraySource(waves(50).T), "unit": "µV", "length": 80}
    signals = [
        ecgcodec.Signal(name="II", rate=Fraction(1000, 3), **common),
        ecgcodec.Signal(name="Pléth", rate=Fraction(125), channel=1, group="other", **common),
    ]
    marks = [ecgcodec.Annotation(Fraction(1, 3), "N", "note", Fraction(2), "atr", 1, -2, 3)]
    start = dt.datetime(2001, 2, 3, 4, 5, 6)
    recording = ecgcodec.Recording(
        signals, name="r", start_time=start, comments=["c"], annotations=marks
    )
    yield "record-notes-gaps-groups", ecgcodec.compress(recording, level="fast")
    later = recording.replace(
        group_starts={"other": start + dt.timedelta(seconds=9)},
        annotations=[ecgcodec.Annotation(Fraction(1, 5), "N", group="other")],
    )
    yield "record-group-starts", ecgcodec.compress(later, level="fast")
    yield "record-only-copy", Encoder(recording, Settings(level="fast", only_copy=True)).to_bytes()
    for name, bound in (("record-live", {}), ("record-live-lossy", {"max_error": 2})):
        with ecgcodec.Writer(
            scratch / name, fs=130, leads=["I"], unit="uV", gain=1, **bound
        ) as live:
            for second, packet in enumerate(np.split(waves(520, 1), 4)):
                live.append(packet, time=second * 1.001)
                live.flush()
        yield name, (scratch / name).read_bytes()


def by_hand():
    """Files that the encoder never writes: first valid ones, then invalid ones."""
    whole = ecgcodec.compress(waves(17_000, 1) // 50, 25, level="fast")
    header, *blocks = bodies(whole)[:-1]
    small = bodies(ecgcodec.compress(waves(30), 360, level="fast"))
    plain, block = unpack(small[0][1], 999), parse_block(small[1][1])

    def edited(**changes):
        return BLOCK, pack_block(StoredBlock(**vars(block) | changes))

    def enveloped(name, sha256=bytes(32)):
        listing = b"\0\1" + pack_uint(len(name)) + name + b"\1\1" + sha256 + b"\0\0"
        stream = pack_uint(len(listing)) + listing + b"x"
        return join(
            [
                (HEADER, b"\0\3" + bytes(6)),
                (ENVELOPE, b"\1\0" + pack_uint(len(stream)) + b"\0" + stream),
            ]
        )

    yield "unusual-blocks-reversed-no-index", join([header, *blocks[::-1]])
    yield (
        "unusual-ignorable-record-newer-minor",
        join([small[0], (200, b"parity"), small[1]], (1, 7)),
    )
    yield "unusual-long-uint", join([(HEADER, b"\0\x80\x80\0" + plain[1:]), small[1]])
    yield "unusual-header-bzip2", join([(HEADER, b"\2" + bz2.compress(plain)), small[1]])
    yield (
        "unusual-model-after-block",
        join([small[0], edited(model=9), (MODEL, pack_model(9, {2: b"w"}))]),
    )
    yield "unusual-opaque-file", enveloped(b"a/b", hashlib.sha256(b"x").digest())
    yield "invalid-flipped-bit", flipped(join(small), 70)
    yield "invalid-cut", join(small)[:-31]
    yield "invalid-tail", join(small) + b"\0"
    yield "invalid-magic", b"RIFF" + join(small)[4:]
    yield "invalid-newer-major", join(small, (2, 0))
    yield "invalid-required-record", join([*small, (100, b"")])
    yield "invalid-header-flag", join([(HEADER, b"\0\x40" + plain[1:]), small[1]])
    yield "invalid-sample-check", join([small[0], edited(check=block.check ^ 1)])
    yield "invalid-block-twice", join([*small, small[1]])
    yield "invalid-block-missing", join([header, *blocks[1:]])
    yield "invalid-model-missing", join([small[0], edited(model=1)])
    yield "invalid-codec-unknown", join([small[0], edited(codec=PluginId(255))])
    yield "invalid-codec-newer", join([small[0], edited(codec=PluginId(1, 255))])
    yield "invalid-name-leaves-folder", enveloped(b"../b")
    yield "invalid-source-hash", enveloped(b"b")
    frame = b"\xec\x5a" + struct.pack("<BII", HEADER, 7, 2**31)
    yield "invalid-record-too-long", join([])[:12] + frame + struct.pack("<I", zlib.crc32(frame))
    with registered(toys.codec(toys.Raw)):
        foreign = ecgcodec.compress(waves(3), 360, codec="raw")
    yield "invalid-codec-missing", foreign


def archive(scratch, name, erased=None):
    """Two runs, the second with a new version of one file and new times for another."""
    folder, tree, scratch = VECTORS / name, scratch / name / "tree", scratch / name
    if not folder.exists():
        for number in range(4):
            write_record(tree / "p", f"r{number}", waves(60, seed=number))
        (tree / "empty").mkdir()
        (tree / "link").symlink_to("p/r0.hea")
        for text in ("first", "second"):
            (tree / "list.txt").write_text(text)
            (tree / "p/r1.dat").touch()
            command = [sys.executable, "-m", "ecgcodec", "archive", "convert", tree, scratch / "a"]
            subprocess.run([*command, "--level", "fast"], check=True)
        if erased:
            subprocess.run([*command[:4], "erase", scratch / "a", erased, "--yes"], check=True)
            for path in tree.glob(f"{erased}.*"):
                path.unlink()
        shutil.copytree(scratch / "a", folder, ignore=shutil.ignore_patterns("lock"))
        hashes = {path: hashlib.sha256(data).hexdigest() for path, data in contents(tree).items()}
        (VECTORS / f"{name}.json").write_text(json.dumps(hashes, indent=1) + "\n")


def main():
    for plugin in installed(CodecPlugin):
        if plugin.builtin:
            freeze_vectors(plugin.name, VECTORS)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for name, data in (
            *codec_features(),
            *source_formats(scratch),
            *records(scratch),
            *by_hand(),
        ):
            add_vector(VECTORS, f"{name}.ecgz", data)
        archive(scratch, "archive-v1")
        archive(scratch, "archive-with-parity-and-erasure", erased="p/r2")


if __name__ == "__main__":
    main()
