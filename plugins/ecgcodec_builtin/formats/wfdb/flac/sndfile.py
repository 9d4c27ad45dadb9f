"""Read and write streams of 8, 16 or 24 bits through libsndfile."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ecgcodec.errors import EcgCodecError, SourceError
from ecgcodec.recording import Blob, Samples

DEPTHS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
# libsndfile fails on reads of 2**24 samples or more.
_FRAMES_PER_READ = 1 << 20
_STREAM_RATE = 96000  # WFDB ignores it.


class _Stream(io.RawIOBase):
    """A blob as a file. An error cannot cross libsndfile's callback, so it is kept for later."""

    def __init__(self, blob: Blob) -> None:
        self.error: EcgCodecError | None = None
        self._blob, self._position = blob, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = (0, self._position, self._blob.size)[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._blob.read(self._position, self._position + len(buffer))
        except EcgCodecError as error:
            self.error, data = error, b""
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


@contextmanager
def _opened(blob: Blob, shown: str, channels: int) -> Iterator[Any]:
    import soundfile

    class Reader(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            """Stop the seek after each read, which decodes a frame for nothing."""
            return False

    stream = _Stream(blob)
    try:
        with Reader(stream) as file:
            if file.format != "FLAC" or file.channels != channels:
                raise SourceError(f"{shown}: is not {channels} channels of FLAC")
            yield file
    except (soundfile.SoundFileError, KeyError) as error:
        raise stream.error or SourceError(f"{shown}: is no readable FLAC file") from error


def flac_length(blob: Blob, shown: str, channels: int) -> int | None:
    """Return the number of samples a channel that the file states, if the last of them decodes."""
    with _opened(blob, shown, channels) as file:
        stated = int(file.frames)
    try:
        read_flac(blob, shown, channels, stated - 1, stated)
    except SourceError:
        return None
    return stated


def read_flac(blob: Blob, shown: str, channels: int, start: int, stop: int) -> Samples:
    """Return (stop - start, channels) samples."""
    samples = np.empty((stop - start, channels), np.int32)
    with _opened(blob, shown, channels) as file:
        file.seek(start)
        for first in range(0, len(samples), _FRAMES_PER_READ):
            part = samples[first : first + _FRAMES_PER_READ]
            if len(file.read(out=part)) != len(part):
                raise SourceError(f"{shown}: ends before its sample {stop}; it is damaged")
        samples >>= 32 - DEPTHS[file.subtype]
    return samples


def write_flac(tables: Iterable[Samples], channels: int, bits: int) -> Iterator[bytes]:
    """Yield a FLAC file of (samples, channels) tables."""
    import soundfile

    subtype = next(name for name, width in DEPTHS.items() if width == bits)
    with tempfile.SpooledTemporaryFile(1 << 26) as spool:
        with soundfile.SoundFile(
            spool, "w", _STREAM_RATE, channels, subtype, format="FLAC"
        ) as file:
            for table in tables:
                file.write(table << 32 - bits)
        spool.seek(0)
        yield from iter(lambda: spool.read(1 << 22), b"")
