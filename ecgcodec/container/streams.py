"""Read the envelope or the notes, which are stored as packed chunks."""

import io
from bisect import bisect_right
from collections.abc import Callable

from ecgcodec.container import limits
from ecgcodec.container.blocks import PLACE
from ecgcodec.container.index import Entries, tiles
from ecgcodec.container.packing import unpack
from ecgcodec.errors import DamagedError, located
from ecgcodec.recording import Blob

# A rebuild reads a few parts of the envelope side by side.
_CHUNKS_KEPT = 4


def is_whole_stream(entries: Entries) -> bool:
    """Tell whether chunks follow each other from byte 0, and only the last says it is last."""
    last_marks = [0] * (len(entries) - 1) + [1]
    return entries["key"].tolist() == last_marks and tiles(entries)


class ChunkedBlob(Blob):
    """The unpacked bytes of a stream. `body` returns the checked body of the record at an entry."""

    def __init__(
        self, entries: Entries, body: Callable[[Entries], bytes], name: str, dictionary: bytes = b""
    ) -> None:
        if not is_whole_stream(entries):
            raise DamagedError("the chunks of its envelope or notes do not fit; restore a backup")
        limits.check(max(entries["size"].tolist()), limits.CHUNK_BYTES, "bytes in a chunk")
        self._entries, self._body, self._name, self._dictionary = entries, body, name, dictionary
        self._starts: list[int] = entries["start"].tolist()
        self._kept: dict[int, bytes] = {}
        self.size = self._starts[-1] + int(entries["size"][-1])

    def fetch(self, start: int, stop: int) -> bytes:
        first, last = (bisect_right(self._starts, at) - 1 for at in (start, stop - 1))
        return b"".join(
            self._chunk(number)[max(start - self._starts[number], 0) : stop - self._starts[number]]
            for number in range(first, last + 1)
        )

    def _chunk(self, number: int) -> bytes:
        if (chunk := self._kept.get(number)) is None:
            size = int(self._entries["size"][number])
            with located(self._name):
                body = io.BytesIO(self._body(self._entries[number]))
                PLACE.read(body)
                chunk = unpack(body.read(), size, self._dictionary)
                if len(chunk) != size:
                    raise DamagedError("a chunk is shorter than it states; restore a backup")
            # Replaced, never edited, so that threads need no lock.
            self._kept = dict([*self._kept.items(), (number, chunk)][-_CHUNKS_KEPT:])
        return chunk
