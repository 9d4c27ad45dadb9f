"""Walk through the frames of a stream."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgcodec.recording import Blob, Samples
from ecgcodec_builtin.formats.wfdb.flac.headers import (
    MAX_FRAME_HEADER_BYTES,
    FrameHeader,
    StreamInfo,
)
from ecgcodec_builtin.formats.wfdb.flac.subframes import Values, read_subframes

# Nearly twice what the largest block takes uncompressed: 65,535 samples of 8 channels of 32 bits.
MAX_FRAME_BYTES = 1 << 22
_SAMPLES_PER_MARK = 1 << 16


class Frame(NamedTuple):
    """The bytes `start` to `stop` of a stream, which hold `samples` from `position` on."""

    start: int
    stop: int
    position: int
    samples: Values
    choices: bytes

    @property
    def end(self) -> int:
        return self.position + int(self.samples.shape[1])


def frames(file: Blob, info: StreamInfo, position: int = 0) -> Iterator[Frame]:
    """Yield the frames from `info.start`, up to the first that is not whole and sound."""
    start = origin = info.start
    window = file.read(origin, origin + 2 * MAX_FRAME_BYTES)
    while True:
        if start - origin > MAX_FRAME_BYTES:
            origin, window = start, file.read(start, start + 2 * MAX_FRAME_BYTES)
        at = start - origin
        try:
            head = window[at : at + MAX_FRAME_HEADER_BYTES]
            header, header_bytes = FrameHeader.of_frame(head, info.channels)
            samples = np.empty((info.channels, header.block_size), np.int64)
            # A predictor takes under 80 bytes, and a partition of one sample 10 bits.
            kept = np.zeros(info.channels * (80 + 2 * header.block_size), np.uint8)
            data = np.frombuffer(window, np.uint8, offset=at)[:MAX_FRAME_BYTES]
            size, used = read_subframes(data, header_bytes, kept, samples, info.depth)
        except (IndexError, ValueError):
            return
        yield Frame(start, start + size, position, samples, header.fields + kept[:used].tobytes())
        start, position = start + size, position + header.block_size


class Decoder:
    """Reads what libsndfile cannot: other depths, and streams that do not end where they say.

    Opening takes a pass over the stream.
    """

    def __init__(self, file: Blob, info: StreamInfo) -> None:
        self._file, self._info = file, info
        self._marks, self.length = [(0, info.start)], 0
        for frame in frames(file, info):
            self.length = frame.end
            if frame.position >= self._marks[-1][0] + _SAMPLES_PER_MARK:
                self._marks.append((frame.position, frame.start))

    def read(self, start: int, stop: int) -> Samples:
        """Return (stop - start, channels) samples."""
        position, offset = self._marks[bisect_right(self._marks, (start + 1,)) - 1]
        blocks = []
        for frame in frames(self._file, self._info._replace(start=offset), position):
            blocks.append(frame.samples.T.astype(np.int32))
            if frame.end >= stop:
                break
        return np.concatenate(blocks)[start - position : stop - position]
