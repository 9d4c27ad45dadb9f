"""The difference between a source file and its rebuild (spec/format.md, "Patches")."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from ecgcodec.container.envelope import PATCH
from ecgcodec.container.fields import parse
from ecgcodec.errors import DamagedError
from ecgcodec.recording import Blob

_MOST_BYTES = 1 << 20
# Differences this close share one edit, which saves the two numbers that start another.
_JOIN_BYTES = 3


def make_patch(rebuilt: Iterable[bytes], original: Blob) -> bytes | None:
    """Return what turns `rebuilt` into `original`: empty if they are equal, None if too much."""
    room = min(original.size // 10 + 64, _MOST_BYTES)
    edits: list[tuple[int, bytes]] = []
    position = edited_to = 0
    for piece in rebuilt:
        wanted = original.read(position, position + len(piece))
        for start, stop in () if piece == wanted else _differences(piece, wanted):
            edits.append((position + start - edited_to, wanted[start:stop]))
            edited_to = position + stop
            room -= stop - start + 2
            if room < 0:
                return None
        position += len(piece)
    if original.size - position > room:
        return None
    if position < original.size:
        edits.append((position - edited_to, original.read(position)))
    return bytes(PATCH.build(edits)) if edits or position != original.size else b""


def _differences(piece: bytes, wanted: bytes) -> Iterator[tuple[int, int]]:
    differ = np.flatnonzero(
        np.frombuffer(piece, "u1")[: len(wanted)] != np.frombuffer(wanted, "u1")
    )
    if len(differ):
        breaks = np.flatnonzero(np.diff(differ) > _JOIN_BYTES)
        for start, last in zip(
            differ[np.r_[0, breaks + 1]], differ[np.r_[breaks, -1]], strict=True
        ):
            yield int(start), int(last) + 1


def apply_patch(rebuilt: Iterable[bytes], patch: bytes, size: int) -> Iterator[bytes]:
    """Yield the rebuilt bytes with the patch's edits laid over them, cut to `size`."""
    edits: deque[tuple[int, bytes]] = deque()
    position = 0
    for skip, data in parse(PATCH, patch, "a patch"):
        edits.append((position + skip, data))
        position += skip + len(data)
    if position > size:
        raise DamagedError("a patch passes the end of its file; restore a backup")
    position = 0
    for piece in rebuilt:
        edited = bytearray(piece[: size - position])
        stop = position + len(edited)
        while edits and edits[0][0] < stop:
            start, data = edits.popleft()
            if start + len(data) > stop:
                edits.appendleft((stop, data[stop - start :]))
                data = data[: stop - start]
            edited[start - position : start - position + len(data)] = data
        yield bytes(edited)
        position = stop
    yield from (data for _, data in edits)
