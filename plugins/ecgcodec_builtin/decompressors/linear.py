"""The `linear` decompressor."""

from ecgcodec.recording import Samples
from ecgcodec.registry import Decompressor, Points
from ecgcodec.toolkit import kernel
from ecgcodec_builtin.decompressors.frames import fill_between
from ecgcodec_builtin.integers import Integers


class Linear(Decompressor):
    def expand(self, points: Points, options: object = None) -> Samples:
        return fill_between(points, draw_lines)


@kernel
def draw_lines(positions: Integers, values: Integers, samples: Integers) -> None:
    """Fill each interval with its straight line, halves rounded up."""
    for index in range(len(positions) - 1):
        start, level = positions[index], values[index]
        length, rise = positions[index + 1] - start, values[index + 1] - level
        for step in range(1, length):
            samples[start + step] = level + (2 * rise * step + length) // (2 * length)
