"""FLAC and zip, which `bench` sets beside our codecs."""

import io
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.encode.tracks import plan_tracks
from ecgcodec.errors import LimitError
from ecgcodec.recording import Recording, read_stored

Table = NDArray[np.signedinteger[Any]]

_FLAC_CHANNELS = 8
_FLAC_RATE = 48000  # Only a label: libFLAC's choices at a level do not depend on it.


@dataclass(frozen=True)
class Peer:
    """A lossless compressor of (frames, leads) tables, to whole files of at most `leads` each."""

    name: str
    leads: int
    encode: Callable[[Table], bytes]
    decode: Callable[[bytes, Table], Table]
    """Takes a file, and a table like the one that it holds."""


def tables_of(recording: Recording, leads: int) -> Sequence[Table]:
    """Return the samples as interleaved tables, of 16 bits where they fit."""
    tables: list[Table] = []
    for track in plan_tracks(recording.signals):
        samples = read_stored(track.signals, 0, track.signals[0].stored)
        for first in range(0, len(samples) if samples.size else 0, leads):
            part = samples[first : first + leads].T
            narrow = part.min() >= -(2**15) and part.max() < 2**15
            tables.append(np.ascontiguousarray(part, np.int16 if narrow else np.int32))
    return tables


def _to_flac(table: Table) -> bytes:
    import soundfile

    subtype = "PCM_16"
    if table.dtype != np.int16:
        if table.min() < -(2**23) or table.max() >= 2**23:
            raise LimitError("libsndfile writes FLAC of at most 24 bits")
        table, subtype = table << 8, "PCM_24"
    file = io.BytesIO()
    soundfile.write(file, table, _FLAC_RATE, subtype, format="FLAC", compression_level=1.0)
    return file.getvalue()


def _from_flac(data: bytes, like: Table) -> Table:
    import soundfile

    table: Table = soundfile.read(io.BytesIO(data), dtype=like.dtype.name, always_2d=True)[0]
    return table if like.dtype == np.int16 else table >> 8


def _to_zip(table: Table) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("s", table.tobytes())
    return file.getvalue()


def _from_zip(data: bytes, like: Table) -> Table:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return np.frombuffer(archive.read("s"), like.dtype).reshape(like.shape)


PEERS = (
    Peer("flac", _FLAC_CHANNELS, _to_flac, _from_flac),
    Peer("zip", 1 << 16, _to_zip, _from_zip),
)


def peer_versions() -> dict[str, str]:
    """Return the versions of the libraries behind the peers. libFLAC names itself in its files."""
    import re

    import soundfile

    vendor = re.search(rb"libFLAC ([\w.-]+)", _to_flac(np.zeros((16, 1), np.int16)))
    return {
        "libFLAC": vendor[1].decode() if vendor else "unknown",
        "libsndfile": soundfile.__libsndfile_version__,
        "zlib": zlib.ZLIB_RUNTIME_VERSION,
    }
