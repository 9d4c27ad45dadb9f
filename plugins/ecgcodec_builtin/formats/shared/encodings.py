"""Wide text is worked on as UTF-8, and written back as it was."""

import codecs
from collections.abc import Iterable, Iterator

from ecgcodec.errors import SourceError

WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_MARKS = {encoding: "\ufeff".encode(encoding) for encoding in WIDE}


def wide_encoding(head: bytes) -> str:
    """Name a file's UTF-16 or UTF-32 by its byte-order mark or its zero bytes, else ""."""
    for encoding, mark in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:64:2], head[1:64:2]
    if odd and 0 not in even and odd.count(0) > len(odd) // 2:
        return "utf-16-le"
    if odd and 0 not in odd and even.count(0) > len(even) // 2:
        return "utf-16-be"
    return ""


def narrowed(raw: bytes, encoding: str, shown: str) -> bytes:
    """Return wide text as UTF-8, without a last character that is cut short."""
    if not encoding:
        return raw
    try:
        return codecs.getincrementaldecoder(encoding)().decode(raw).encode()
    except UnicodeError as error:
        raise SourceError(f"{shown}: is not valid {encoding} ({error}); save it again") from None


def widened(pieces: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """Undo `narrowed` on a file in pieces."""
    if encoding and encoding not in WIDE:
        raise ValueError("an unknown encoding")
    decoder = codecs.getincrementaldecoder("utf-8")()
    for piece in pieces:
        yield decoder.decode(piece).encode(encoding) if encoding else piece
