"""codecs/mlp-predictor.md: the bitstream of prediction."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..fields import Fields
from ..notation import INT32, Samples, Sections, clamp_abs, dot, int32
from ..refusal import must, within
from . import coders
from .published import ANY, Sequences, tanh


@dataclass
class Network:
    """The predictor of one partition."""

    order: int
    hidden: int
    bits: int
    offset: int
    scale: int
    w: list[int]

    def apply(self, u: list[int]) -> int:
        """Give `network(u)`."""
        order, hidden, w = self.order, self.hidden, self.w
        if hidden == 0:
            return (w[order] << 20) + dot(w, u)
        a = [
            tanh(((w[order * hidden + h] << 20) + dot(w[h::hidden], u)) >> self.bits)
            for h in range(hidden)
        ]
        return (w[(order + 2) * hidden] << 20) + dot(w[(order + 1) * hidden :], a)

    def extend(self, x: list[int], n: int, dequantised: Iterator[int]) -> None:
        """Extend the first samples of a partition to all `n`."""
        while len(x) < n:
            u = [
                clamp_abs(((old - self.offset) << 20) >> self.scale, 2**21)
                for old in x[-self.order :]
            ]
            output = clamp_abs(self.apply(u) >> self.bits, 2**22)
            prediction = int32(self.offset + (((output << self.scale) + 2**19) >> 20))
            x.append(int32(prediction + next(dequantised)))


def decode(sections: Sections, leads: int, frames: int) -> Samples:
    """Decode a block of any of the codecs 20 to 22."""
    setup, weights = Sequences(sections[1], "network setup"), Sequences(sections[2], "weights")
    firsts = Sequences(sections[10], "first samples")
    residuals = Fields(sections[5], "the section of residuals")
    coder = coders.find(residuals.plugin())
    order, hidden, bits = setup.one(1, 16), setup.one(0, 64), setup.one(0, 24)
    partitions = setup.one(1, max(1, frames // 256))
    samples = []
    for _ in range(leads):
        step = 2 * setup.one(0, 2**32) + 1
        scalings = [(setup.one(*INT32), setup.one(0, 32)) for _ in range(partitions)]
        values = coder(
            residuals.take(setup.one(0, residuals.left)), max(frames - partitions * order, 0)
        )
        must(all(abs(value) <= 2**32 // step + 1 for value in values), "a residual is too large")
        dequantised = iter([step * value for value in values])
        lead: list[int] = []
        for s, (offset, scale) in enumerate(scalings):
            n = frames * (s + 1) // partitions - frames * s // partitions
            first = firsts.sequence(min(order, n), *ANY)
            x = [within(offset + value, *INT32, "a first sample") for value in first]
            w = weights.sequence((order + 2) * hidden + 1 if hidden else order + 1, -(2**33), 2**33)
            Network(order, hidden, bits, offset, scale, w).extend(x, n, dequantised)
            lead += x
        samples.append(lead)
    residuals.finish()
    return samples
