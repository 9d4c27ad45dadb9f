"""What a file may hold. Writers refuse more, and readers refuse it before they allocate."""

from ecgcodec.errors import LimitError

SIGNALS = 1 << 14
SEGMENTS = 1 << 21  # Over all signals.
TRACK_SIGNALS = 256
BLOCK_SAMPLES = 1 << 23
RECORD_BYTES = 1 << 28  # A record's body, and so any section.
CONTINUATION_BYTES = 1 << 20
HEADER_BYTES = 1 << 25
CHUNK_BYTES = 1 << 22
NOTES_BYTES = 1 << 30
POSITION = (1 << 62) - 1


def check(count: int, limit: int, what: str) -> None:
    """Raise `LimitError` if `count` is over its limit."""
    if count > limit:
        raise LimitError(f"{count:,} {what} pass the format's limit of {limit:,}; split the data")
