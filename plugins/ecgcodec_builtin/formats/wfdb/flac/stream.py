"""A FLAC signal file as samples, and as the envelope part that rebuilds it."""

from typing import TYPE_CHECKING

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob, Samples
from ecgcodec_builtin.formats.wfdb.flac import sndfile
from ecgcodec_builtin.formats.wfdb.flac.headers import stream_info

if TYPE_CHECKING:
    from ecgcodec_builtin.formats.wfdb.flac.frames import Decoder


class Stream:
    """`length` is the number of samples a channel that decode, and `depth` their bits."""

    def __init__(self, file: Blob, shown: str, channels: int) -> None:
        self._opened = file, shown, channels
        self._decoder: Decoder | None = None
        info = stream_info(file)
        self.depth, length = info.depth if info else 0, None
        if info and info.channels != channels:
            raise SourceError(f"{shown}: has {info.channels} channels, not {channels}; correct it")
        if self.depth in sndfile.DEPTHS.values() or (file.size and not info):
            length = sndfile.flac_length(*self._opened)
        if info and length is None:
            from ecgcodec_builtin.formats.wfdb.flac import frames

            self._decoder = frames.Decoder(file, info)
            length = self._decoder.length
        self.length = length or 0

    def read(self, start: int, stop: int) -> Samples:
        """Return (stop - start, channels) samples."""
        if self._decoder:
            return self._decoder.read(start, stop)
        return sndfile.read_flac(*self._opened, start, stop)


class Choices(Blob):
    """The part for a stream. It takes a pass over the file, so it waits until it is used."""

    def __init__(self, file: Blob, held: range) -> None:
        self._file, self._held = file, held
        self._part: Blob | None = None

    @property
    def size(self) -> int:  # type: ignore[override]
        return self._made().size

    def fetch(self, start: int, stop: int) -> bytes:
        return self._made().fetch(start, stop)

    def _made(self) -> Blob:
        from ecgcodec_builtin.formats.wfdb.flac.choices import make_part

        self._part = self._part or make_part(self._file, self._held)
        return self._part
