"""Times as people write them: 90, 1.5m, 0:01:30 or 2 h 30 min 5 s."""

import re
from fractions import Fraction

from ecgcodec.errors import UsageError

_NUMBER = r"(\d+\.?\d*|\.\d+)"
_CLOCK = re.compile(rf"(?:(?:(\d+):)?(\d+):)?{_NUMBER}")
_UNITS = re.compile("".join(f"(?:{_NUMBER} ?{unit} ?)?" for unit in ("h", "m(?:in)?", "s", "ms")))
_SECONDS = Fraction(3600), Fraction(60), Fraction(1), Fraction(1, 1000)


def parse_seconds(value: object) -> Fraction:
    """Return the seconds that a text, or a number of seconds, stands for."""
    if isinstance(value, Fraction) and value >= 0:
        return value
    text = f"{value:f}" if isinstance(value, float) else str(value).strip()
    if not (text and (match := _CLOCK.fullmatch(text) or _UNITS.fullmatch(text))):
        raise UsageError(f"{value!r} is no time; write 90, 1.5m or 0:01:30")
    parts = zip(match.groups("0"), _SECONDS, strict=False)
    return sum((Fraction(count) * seconds for count, seconds in parts), Fraction(0))
