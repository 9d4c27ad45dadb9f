"""Each target takes any bytes. It may end in samples or in our own error, and in nothing else."""

import io
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
from construct import ConstructError
from zlib_ng.zlib_ng import crc32

import ecgcodec
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.restoring.restore import restore
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import Store
from ecgcodec.archive.upkeep.verify import verify
from ecgcodec.container.blocks import pack_block, parse_block
from ecgcodec.container.fields import Data, read_exactly
from ecgcodec.container.framing import RecordType
from ecgcodec.container.packing import unpack
from ecgcodec.container.reader import Container
from ecgcodec.container.writer import RecordWriter
from ecgcodec.decode.blocks import decode_block
from ecgcodec.decode.inventory import inventory
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.errors import BrokenPluginError, EcgCodecError
from ecgcodec.recording import BytesBlob, Recording
from ecgcodec.registry import FormatPlugin, installed
from ecgcodec_builtin.formats.wfdb.flac import choices
from ecgcodec_builtin.formats.wfdb.flac.frames import frames
from ecgcodec_builtin.formats.wfdb.flac.headers import stream_info

VECTORS = Path(__file__).resolve().parent.parent / "spec" / "vectors"
# Uncompiled kernels are slow, and a short payload may rightly hold millions of samples.
_MOST_SAMPLES = 1 << 13
_MOST_POSITIONS = 1 << 20
_ARCHIVE = VECTORS / "archive-v1"


@dataclass(frozen=True)
class Target:
    run: Callable[[bytes], None]
    seeds: Callable[[], Iterator[bytes]]


@contextmanager
def _our_errors() -> Iterator[None]:
    """A `BrokenPluginError` is a crash in a plugin, which the core has only reworded."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except BrokenPluginError:
            raise
        except EcgCodecError:
            pass


def _valid_vectors() -> Iterator[Container]:
    for path in sorted(VECTORS.glob("*.ecgz")):
        if not path.name.startswith("invalid"):
            yield Container(BytesBlob(path.read_bytes()), path.name)


def _use(recording: Recording) -> None:
    _ = recording.comments, recording.annotations, recording.duration
    if sum(signal.length for signal in recording.signals) <= _MOST_POSITIONS:
        for signal in recording.load().signals:
            _ = signal.physical


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    stream: IO[bytes] = io.BytesIO(data)
    try:
        while True:
            yield read_exactly(stream, 1)[0], Data.read(stream)
    except ConstructError:
        return


def container(data: bytes) -> None:
    """The input is records as a type byte and `data`. They get right checksums and an end."""
    written = io.BytesIO()
    writer = RecordWriter(written.write)
    writer.begin(0)
    for kind, body in _records(data):
        writer.record(kind, body)
    writer.end()
    file = written.getvalue()
    with _our_errors():
        stored = open_stored(file, threads=1)
        inventory(stored, identifying=True)
        if sum(signal.length for signal in stored.bare.signals) <= _MOST_POSITIONS:
            stored.verify()
            _use(stored.recording)
            ecgcodec.decompress(file, threads=1)
    with _our_errors(), tempfile.TemporaryDirectory() as folder:
        ecgcodec.recover(file, Path(folder, "recovered.ecgz"))


def _container_seeds() -> Iterator[bytes]:
    """Packed bytes are unpacked, so that mutations reach what is in them."""
    for vector in _valid_vectors():
        seed = b""
        for record in vector.records():
            body = record.body
            if record.type in (RecordType.HEADER, RecordType.ENVELOPE, RecordType.NOTES):
                stream = io.BytesIO(body)
                for _ in range(0 if record.type == RecordType.HEADER else 3):
                    while stream.read(1) >= b"\x80":
                        pass
                body = body[: stream.tell()] + b"\0" + unpack(stream.read(), 1 << 22)
            if record.type not in (RecordType.INDEX, RecordType.END, RecordType.LIVE):
                seed += bytes([record.type]) + Data.pack(body)
        yield seed


def raw_file(data: bytes) -> None:
    """The input is a whole file, checksums and all. This reaches live files and recovery."""
    with _our_errors():
        _use(ecgcodec.read(data, follow=True, threads=1))
    with _our_errors(), tempfile.TemporaryDirectory() as folder:
        ecgcodec.recover(data, Path(folder, "recovered.ecgz"))


def payload(data: bytes) -> None:
    """The input is a count of leads and a block's body, which names any codec."""
    with _our_errors():
        leads, block = data[:1], parse_block(data[1:])
        if 0 < leads[0] * block.frames <= _MOST_SAMPLES:
            decode_block(block, leads[0], {})


def _payload_seeds() -> Iterator[bytes]:
    for vector in _valid_vectors():
        for members, entries in zip(vector.header.tracks, vector.blocks, strict=True):
            for entry in entries[:1]:
                block = vector.block(entry)
                if block.check is not None:
                    yield bytes([len(members) % 256]) + pack_block(block)


def _source(name: str) -> Target:
    """The input is a source file, and after a form feed the file r.dat that it may name."""

    def run(data: bytes) -> None:
        with _our_errors(), tempfile.TemporaryDirectory() as folder:
            first, _, second = data.partition(b"\f") if name == "wfdb" else (data, b"", b"")
            for file, content in {"r.src": first, "r.dat": second, "r.atr": second}.items():
                Path(folder, file).write_bytes(content)
            fs = 250 if name in ("text", "npy", "hdf5", "mat", "npz") and len(data) % 2 else None
            recording = ecgcodec.read(Path(folder, "r.src"), format=name, fs=fs)
            _use(recording)
            try:
                packed = ecgcodec.compress(recording, level="fast", threads=1)
            except EcgCodecError as error:
                raise AssertionError("what can be read must be stored") from error
            assert ecgcodec.restore(packed, Path(folder, "out"))[0].read_bytes() == first

    def seeds() -> Iterator[bytes]:
        (plugin,) = (plugin for plugin in installed(FormatPlugin) if plugin.name == name)
        for vector in _valid_vectors():
            stored = open_stored(vector.blob.read())
            used = stored.envelope and stored.envelope.format
            if stored.envelope and used and used.id == plugin.id:
                files = [b"".join(stored.pieces(file)) for file in stored.envelope.files]
                stem = stored.recording.name.encode()
                yield (
                    files[0].replace(stem + b".dat", b"r.dat") + b"\f" + files[-1]
                    if name == "wfdb"
                    else files[0]
                )

    return Target(run, seeds)


def flac(data: bytes) -> None:
    """The input is a FLAC stream. What our parser takes must rebuild, or be refused as damage."""
    file = BytesBlob(data)
    if (info := stream_info(file)) and (blocks := list(islice(frames(file, info), 16))):
        samples = np.hstack([frame.samples for frame in blocks]).astype(np.int32)
        part = choices.make_part(file, range(samples.shape[1]))
        with _our_errors():
            b"".join(choices.rebuild(part, lambda start, stop: samples[:, start:stop]))
    channels = info.channels if info else 1
    _source("wfdb").run(b"r %d\n" % channels + b"r.dat 524\n" * channels + b"\f" + data)


def _flac_seeds() -> Iterator[bytes]:
    streams = (seed.partition(b"\f")[2] for seed in _source("wfdb").seeds())
    return (stream for stream in streams if stream.startswith(b"fLaC"))


def manifest(data: bytes) -> None:
    """The input is the frozen archive's catalog, which gets a right checksum."""
    data = data[:60] + crc32(data[:60] + data[64:]).to_bytes(4, "big") + data[64:]
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(shutil.copytree(_ARCHIVE, Path(folder, "a.ecga"))))
        store.catalog_path.write_bytes(data)
        with _our_errors(), ecgcodec.Archive(store.root) as archive:
            for key in [*archive.names, *range(min(len(archive), 9))]:
                _use(archive[key])
        with _our_errors(), checked_catalog(store, []) as listed:
            verify(store, listed, Runner(1))
        with _our_errors():
            restore(store, Path(folder, "out"), Runner(1))


def _files(pattern: str) -> Callable[[], Iterator[bytes]]:
    return lambda: (path.read_bytes() for path in sorted(VECTORS.glob(pattern)))


TARGETS = {
    "container": Target(container, _container_seeds),
    "file": Target(raw_file, _files("*.ecgz")),
    "payload": Target(payload, _payload_seeds),
    "payload-uncompiled": Target(payload, _payload_seeds),
    "flac": Target(flac, _flac_seeds),
    "manifest": Target(manifest, _files("archive-v1/manifest.sqlite")),
    **{
        name: _source(name)
        for name in ("wfdb", "edf", "text", "dicom", "muse", "aecg", "ishne", "npy", "scp", "atc")
    },
    **{name: _source(name) for name in ("hdf5", "mat", "npz", "gzip")},
    **{name: _source(name) for name in ("philips", "cardiosoft", "schiller")},
}
