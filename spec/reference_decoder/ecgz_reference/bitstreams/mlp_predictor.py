"""codecs/mlp-predictor.md: the bitstream of prediction."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..fields import Fields
from ..notation import INT32, Samples, Sections, dot, hold, int32
from ..refusal import must, within
from . import coders
from .published import ANY, Runs, tanh


@dataclass
class Network:
    """The predictor of one span."""

    order: int
    hidden: int
    bits: int
    centre: int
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

    def extend(self, x: list[int], n: int, corrections: Iterator[int]) -> None:
        """Extend the first samples of a span to all `n`."""
        while len(x) < n:
            u = [hold(((old - self.centre) << 20) >> self.scale, 2**21) for old in x[-self.order :]]
            output = hold(self.apply(u) >> self.bits, 2**22)
            predicted = int32(self.centre + (((output << self.scale) + 2**19) >> 20))
            x.append(int32(predicted + next(corrections)))


def decode(sections: Sections, leads: int, frames: int) -> Samples:
    """Decode a block of `mlp-predictor`."""
    setup, weights = Runs(sections[1], "network setup"), Runs(sections[2], "weights")
    firsts = Runs(sections[10], "first samples")
    residues = Fields(sections[5], "the section of residues")
    coder = coders.find(residues.plugin())
    order, hidden, bits = setup.one(1, 16), setup.one(0, 64), setup.one(0, 24)
    spans = setup.one(1, max(1, frames // 256))
    samples = []
    for _ in range(leads):
        step = 2 * setup.one(0, 2**32) + 1
        scalings = [(setup.one(*INT32), setup.one(0, 32)) for _ in range(spans)]
        values = coder(residues.take(setup.one(0, residues.left)), max(frames - spans * order, 0))
        must(all(abs(value) <= 2**32 // step + 1 for value in values), "a residue is too large")
        corrections = iter([step * value for value in values])
        lead: list[int] = []
        for s, (centre, scale) in enumerate(scalings):
            n = frames * (s + 1) // spans - frames * s // spans
            first = firsts.run(min(order, n), *ANY)
            x = [within(centre + value, *INT32, "a first sample") for value in first]
            w = weights.run((order + 2) * hidden + 1 if hidden else order + 1, -(2**33), 2**33)
            Network(order, hidden, bits, centre, scale, w).extend(x, n, corrections)
            lead += x
        samples.append(lead)
    residues.finish()
    return samples
