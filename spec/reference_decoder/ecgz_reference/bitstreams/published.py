"""codecs/published.md: "Sequences" and "Hyperbolic tangent"."""

from functools import cache
from itertools import accumulate

from ..entropy import IntegerModel, RangeDecoder
from ..refusal import within

ANY = (-(2**62), 2**62)


class Sequences:
    """A section of sequences. `what` names it in messages."""

    def __init__(self, section: bytes, what: str) -> None:
        self.stream = RangeDecoder(section)
        self.what = f"a value of the {what}"

    def sequence(self, n: int, low: int, high: int) -> list[int]:
        """Read `n` integers with a fresh model."""
        model = IntegerModel()
        return [within(self.stream.integer(model), low, high, self.what) for _ in range(n)]

    def one(self, low: int, high: int) -> int:
        """Read a sequence of one integer."""
        return self.sequence(1, low, high)[0]

    def sums(self, n: int, low: int, high: int) -> list[int]:
        """Read a sequence, and give its running sums."""
        return self.row_sums(1, n, low, high)[0]

    def row_sums(self, rows: int, n: int, low: int, high: int) -> list[list[int]]:
        """Read one sequence row by row, and give the running sums within each row."""
        values = self.sequence(rows * n, *ANY)
        return [
            [within(total, low, high, self.what) for total in accumulate(values[r * n : r * n + n])]
            for r in range(rows)
        ]


@cache
def tanh_table() -> list[int]:
    """Build the 1,025 entries."""
    table = []
    power = 2**40
    for _ in range(1025):
        table.append((2**21 * (2**40 - power) // (2**40 + power) + 1) >> 1)
        power = (power * 1082465279991) >> 40
    return table


def tanh(v: int) -> int:
    """Give the hyperbolic tangent, in units of `2**-20`."""
    table = tanh_table()
    k, rest = divmod(min(abs(v), 2**23 - 1), 2**13)
    result = table[k] + (((table[k + 1] - table[k]) * rest) >> 13)
    return -result if v < 0 else result
