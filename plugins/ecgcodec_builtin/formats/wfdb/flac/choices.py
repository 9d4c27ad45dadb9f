"""What an encoder chose for each frame, which with the samples gives its stream back.

The layout is in spec/formats/wfdb.md, "FLAC".
"""

import struct
import zlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ecgcodec.recording import Blob, BytesBlob, JoinedBlob, Samples
from ecgcodec.toolkit.templates.template import checked_envelope, require
from ecgcodec_builtin.formats.wfdb.flac.frames import MAX_FRAME_BYTES, Frame, frames
from ecgcodec_builtin.formats.wfdb.flac.headers import (
    MAX_FRAME_HEADER_BYTES,
    FrameHeader,
    stream_info,
)
from ecgcodec_builtin.formats.wfdb.flac.subframes import write_subframes

# Depth, samples that the record skips, index and position of the first frame, bytes kept before
# and after the frames.
_LAYOUT = struct.Struct("<B5Q")
# Samples of each channel, bytes of frames, bytes of choices.
_BATCH = struct.Struct("<3I")
_BATCH_SAMPLES = 1 << 18
_MAX_BATCH_SAMPLES, _MAX_BATCH_BYTES = 1 << 20, 1 << 24


class _Deflated(Blob):
    """Choices are mostly zeros, so even those of a huge file fit in memory like this."""

    def __init__(self, data: bytes) -> None:
        self._packed, self.size = zlib.compress(data, 1), len(data)

    def fetch(self, start: int, stop: int) -> bytes:
        return zlib.decompress(self._packed)[start:stop]


def make_part(file: Blob, held: range) -> Blob:
    """Return the part for a stream, of whose samples the record holds those in `held`.

    It is empty if a frame with any of them is damaged, and then rebuilds nothing.
    """
    if not held:
        return JoinedBlob([BytesBlob(_LAYOUT.pack(8, 0, 0, 0, file.size, 0)), file])
    if not (info := stream_info(file)):
        return BytesBlob(b"")
    index = position = reached = 0
    start = stop = info.start
    batches: list[Blob] = []
    batch: list[Frame] = []
    for frame in frames(file, info):
        reached = frame.end
        if frame.position < held.start:
            index, position, start, stop = index + 1, frame.end, frame.stop, frame.stop
        elif frame.end <= held.stop:
            if batch and _is_full(batch):
                batches.append(_pack(batch))
                batch = []
            batch.append(frame)
            stop = frame.stop
        if reached >= held.stop:
            break
    if reached < held.stop:
        return BytesBlob(b"")
    layout = _LAYOUT.pack(info.depth, held.start, index, position, start, file.size - stop)
    kept = [BytesBlob(layout), file.slice(0, start), file.slice(stop)]
    return JoinedBlob([*kept, *batches, *([_pack(batch)] if batch else [])])


def _is_full(batch: list[Frame]) -> bool:
    first, last = batch[0], batch[-1]
    samples = (last.end - first.position) * len(first.samples)
    return samples >= _BATCH_SAMPLES or last.stop - first.start >= MAX_FRAME_BYTES


def _pack(batch: list[Frame]) -> Blob:
    first, last = batch[0], batch[-1]
    choices = b"".join(frame.choices for frame in batch)
    sizes = _BATCH.pack(last.end - first.position, last.stop - first.start, len(choices))
    return _Deflated(sizes + choices)


def rebuild(part: Blob, window: Callable[[int, int], Samples]) -> Iterable[bytes]:
    """Yield a stream. `window` gives (channels, samples) from a span of those in the record."""
    with checked_envelope():
        require(part.size >= _LAYOUT.size, "no choices for a FLAC file")
        depth, skipped, index, position, before, after = _LAYOUT.unpack(part.read(0, _LAYOUT.size))
        kept = part.slice(_LAYOUT.size, _LAYOUT.size + before + after)
        require(4 <= depth <= 32 and kept.size == before + after, "a malformed FLAC part")
        yield from kept.slice(0, before).chunks()
        for count, size, choices in _batches(part.slice(_LAYOUT.size + kept.size)):
            samples = window(position - skipped, position - skipped + count)
            stream, stored = np.zeros(size, np.uint8), np.frombuffer(choices, np.uint8)
            written = used = done = 0
            while used < len(choices):
                fields = choices[used : used + MAX_FRAME_HEADER_BYTES]
                header = FrameHeader.of_fields(fields, len(samples))
                head, used = header.pack(index, position + done), used + len(header.fields)
                stream[written : written + len(head)] = np.frombuffer(head, np.uint8)
                block = samples[:, done : done + header.block_size].astype(np.int64)
                require(block.shape[1] == header.block_size, "a FLAC frame without samples")
                made, read = write_subframes(
                    stream[written:], len(head), stored[used:], block, depth
                )
                written, used, done = written + made, used + read, done + header.block_size
                index += 1
            require((written, done) == (size, count), "FLAC frames of a wrong size")
            position += count
            yield stream.tobytes()
        yield from kept.slice(before).chunks()


def _batches(rest: Blob) -> Iterator[tuple[int, int, bytes]]:
    at = 0
    while at < rest.size:
        require(at + _BATCH.size <= rest.size, "FLAC choices that are cut short")
        count, size, length = _BATCH.unpack(rest.read(at, at + _BATCH.size))
        at += _BATCH.size + length
        fits = 0 < count <= _MAX_BATCH_SAMPLES and max(size, length) <= _MAX_BATCH_BYTES
        require(fits and at <= rest.size, "a malformed batch of FLAC frames")
        yield count, size, rest.read(at - length, at)
