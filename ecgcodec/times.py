"""Times as people write them: 90, 1.5m or 0:01:30."""

import re
from fractions import Fraction

from ecgcodec.errors import UsageError

_TIME = re.compile(r"(?:(?:(\d+):)?(\d+):)?(\d+\.?\d*|\.\d+) ?(ms|s|m|min|h)?")
_MILLISECONDS = {None: 1000, "s": 1000, "ms": 1, "m": 60_000, "min": 60_000, "h": 3_600_000}


def parse_seconds(value: object) -> Fraction:
    """Return the seconds that a text, or a number of seconds, stands for."""
    match = _TIME.fullmatch(f"{value:f}" if isinstance(value, float) else str(value).strip())
    if isinstance(value, Fraction) and value >= 0:
        return value
    if not match or (match[2] and match[4]):
        raise UsageError(f"{value!r} is no time; write 90, 1.5m or 0:01:30")
    clock = int(match[1] or 0) * 3600 + int(match[2] or 0) * 60
    return clock + Fraction(match[3]) * _MILLISECONDS[match[4]] / 1000
