"""formats/text.md, "Styles": how a column writes its integers."""

import re
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, ROUND_UP, Context, Decimal

from ..arrays import FloatCode, from_bits, to_bits
from ..refusal import must, within
from .layout import Members

DEFAULTS = {
    "scale": 0,
    "places": 0,
    "digits": 1,
    "width": 0,
    "mark": ".",
    "pattern": "",
    "plus": False,
    "long_minus": False,
    "single": False,
    "factor": 1,
    "divide": True,
    "baseline": 0,
}


class Style:
    """The style of a column. `changed` is whether it is a signal of a file with a history."""

    def __init__(self, members: dict[str, object], changed: bool) -> None:
        self.changed = changed
        style = Members(DEFAULTS | members)
        self.scale, self.width = style.integer("scale", 0, 18), style.integer("width", 0, 64)
        self.places, self.digits = style.integer("places", 0, 20), style.integer("digits", 0, 20)
        self.mark, self.pattern = style.get("mark", str), style.get("pattern", str)
        must(self.mark in (".", ","), "a style's `mark` is unknown")
        must(re.fullmatch(r"|shortest|\.[12]?[0-9][eEfg]", self.pattern), "a `pattern` is unknown")
        self.plus = "+" if style.get("plus", bool) else ""
        self.minus = "\u2212" if style.get("long_minus", bool) else "-"
        self.size = 4 if style.get("single", bool) else 8
        operation = "divide" if style.get("divide", bool) else "multiply"
        self.code = FloatCode(
            {operation: style.members["factor"], "baseline": style.members["baseline"]}
        )

    def write(self, d: int) -> bytes:
        """Write an integer."""
        if self.pattern:
            text = self.by_pattern(d)
            text = text if text.startswith("-") else self.plus + text
            within(len(text), 1, 64, "the length of a number")
        else:
            text = (self.minus if d < 0 else self.plus) + self.fixed_point(abs(d))
        return text.replace(".", self.mark).encode().rjust(self.width)

    def fixed_point(self, magnitude: int) -> str:
        """Take steps 1 and 2 of "Without a pattern"."""
        above, below = divmod(magnitude, 10**self.scale)
        fraction = str(below).zfill(self.scale).rstrip("0").ljust(self.places, "0")
        whole = str(above).lstrip("0").zfill(self.digits)
        return f"{whole}.{fraction}" if fraction else whole or "0"

    def by_pattern(self, d: int) -> str:
        """Apply "With a pattern"."""
        value = self.code.element(d, 0, self.size)
        text = (
            shortest(value, self.size)
            if self.pattern == "shortest"
            else format(value, self.pattern)
        )
        if not self.changed or self.code.is_nearest(float(text), d):
            return text
        value = self.code.element(d, 0, 8)
        if self.pattern != "shortest":
            for precision in range(int(self.pattern[1:-1]) + 1, 30):
                text = format(value, f".{precision}{self.pattern[-1]}")
                if self.code.is_nearest(float(text), d):
                    return text
        return shortest(value, 8)


def shortest(value: float, size: int) -> str:
    """Write a float of `size` bytes by the pattern `shortest`."""
    if size == 8 or value == 0 or not Decimal(value).is_finite():
        return repr(value)
    candidates = (
        Context(digits, rounding).create_decimal(value)
        for digits in range(1, 10)
        for rounding in (ROUND_HALF_EVEN, ROUND_DOWN, ROUND_UP)
    )
    best = next(c for c in candidates if from_bits(to_bits(float(c), 4), 4) == value)
    if 1e-4 <= abs(value) < 1e16:
        return f"{best:f}" if best % 1 else f"{int(best)}.0"
    return f"{float(best):.{len(best.normalize().as_tuple().digits) - 1}e}"
