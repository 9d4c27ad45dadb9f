"""entropy.md: the range decoder, adaptive bits, integer models and packed integers."""

from collections import defaultdict

from .refusal import within


class Cell:
    """The state of "Adaptive bit"."""

    def __init__(self) -> None:
        self.q = 2**29
        self.n = 0


Cells = defaultdict[tuple[object, ...], Cell]


def fresh_cells() -> Cells:
    """Make arrays of fresh cells: the spec's `up[c][i]` is `cells["up", c, i]`."""
    return defaultdict(Cell)


class IntegerModel:
    """The state of "Integer model"."""

    def __init__(self) -> None:
        self.fast = self.slow = self.signs = 0
        self.cells = fresh_cells()


class RangeDecoder:
    """A range decoder on one section, with its integer models by name."""

    def __init__(self, stream: bytes) -> None:
        self.rest = iter(stream[4:])
        self.span = 2**32
        self.code = int.from_bytes(stream[:4].ljust(4, b"\0"), "big")
        self.models: dict[str, IntegerModel] = defaultdict(IntegerModel)

    def bit(self, p: int) -> int:
        """Read a bit that is 1 with probability `p / 65536`."""
        split = self.span - ((self.span * p) >> 16)
        result = int(self.code >= split)
        if result:
            self.code -= split
            self.span -= split
        else:
            self.span = split
        while self.span < 2**24:
            self.code = self.code * 256 + next(self.rest, 0)
            self.span *= 256
        return result

    def adaptive(self, cell: Cell) -> int:
        """Read a bit with a cell, and teach the cell."""
        result = self.bit(max(1, cell.q >> 14))
        rate = 65536 // (cell.n + 2)
        cell.q += ((result * 2**30 - cell.q) * rate) >> 16
        cell.n = min(cell.n + 1, 1023)
        return result

    def integer(self, model: IntegerModel) -> int:
        """Read an integer with a model."""
        mean = (model.fast + model.slow) >> 1
        octave = mean.bit_length()
        if octave <= 9:
            c = max(0, octave - 5)
        else:
            c = 5 + 2 * (min(octave, 14) - 10) + ((mean >> (octave - 2)) & 1)

        cells = model.cells
        magnitude = self.adaptive(cells["zero", c])
        negative = 0
        if magnitude:
            pivot = max(1, octave - 10)
            length = self._length(cells, c, pivot)
            for place in range(length - 2, -1, -1):
                if place == length - 2:
                    cell = cells["top", c, min(max(length - pivot + 1, 0), 3)]
                else:
                    cell = cells["low", place + 1]
                magnitude = 2 * magnitude + self.adaptive(cell)
            negative = self.adaptive(cells["sign", model.signs])

        model.signs = 3 * (model.signs % 3) + min(magnitude, 1) + negative
        scaled = min(magnitude, 2**48) * 1024
        model.fast += (scaled - model.fast) >> 2
        model.slow += (scaled - model.slow) >> 5
        return -magnitude if negative else magnitude

    def _length(self, cells: Cells, c: int, pivot: int) -> int:
        i = 0
        if pivot > 1 and self.adaptive(cells["below", c]):
            length = pivot - 1
            while length > 1 and self.adaptive(cells["down", c, min(i, 3)]):
                length, i = length - 1, i + 1
        else:
            length = pivot
            while length < 62 and self.adaptive(cells["up", c, min(i, 5)]):
                length, i = length + 1, i + 1
        return length

    def field(self, name: str, low: int = -(2**62), high: int = 2**62) -> int:
        """Read an integer in a range with the model of a name, which is fresh at its first use."""
        return within(self.integer(self.models[name]), low, high, f"a value of `{name}`")

    def fields(self, name: str, count: int, low: int = -(2**62), high: int = 2**62) -> list[int]:
        """Read several integers with the model of one name."""
        return [self.field(name, low, high) for _ in range(count)]


def packed_integers(stream: bytes, count: int) -> list[int]:
    """Read "Packed integers"."""
    return RangeDecoder(stream).fields("packed", count)
