"""codecs/wavelet.md: the block, planes, coefficients and synthesis."""

from itertools import accumulate

from ..entropy import RangeDecoder, packed_integers
from ..notation import Samples, Sections, Series, clamp_abs, int32
from ..refusal import within
from .wavelet_values import Band, ValueReader, Zones

A = [4096, 3593, 3052, 2627, 2278, 1979, 1721, 1497, 1301, 1132, 984, 856, 744]
D = dict(enumerate([4617, 4165, 3494, 2988, 2586, 2246, 1952, 1698, 1476, 1284, 1117, 971], 1))
F = [256, 197, 152, 117, 90, 64, 40, 20]
LIFTS = [(0, 1817), (1, 3616), (0, -217), (1, -6497)]


def decode(sections: Sections, leads: int, frames: int) -> Samples:
    """Decode a block of `wavelet`."""
    return to_leads(Planes(sections[9]).read(leads, frames), sections[7])


def to_leads(rows: Samples, section: bytes) -> Samples:
    """Round rows of 256ths to samples, and apply "Order of the leads"."""
    unused = list(range(len(rows)))
    samples: Samples = [[] for _ in rows]
    for row, digit in zip(rows, packed_integers(section, len(rows)), strict=True):
        lead = unused.pop(within(digit, 0, len(unused) - 1, "a digit of the Lehmer code"))
        samples[lead] = [int32((v + 128) >> 8) for v in row]
    return samples


def make_bands(n: int, levels: int) -> list[Band]:
    """Give the "Bands" of a row of length `n`."""
    details = [
        Band(level, range(1 << (level - 1), n, 1 << level), D[level])
        for level in range(levels, 0, -1)
    ]
    return [Band(0, range(0, n, 1 << levels), A[levels]), *details]


class Planes:
    """Reads the planes of one section in turn."""

    def __init__(self, section: bytes) -> None:
        self.stream = RangeDecoder(section)
        self.values = ValueReader(self.stream)
        self.step_code = 0

    def read(
        self, rows: int, n: int, zones: Zones | None = None, adaptive_steps: bool = False
    ) -> Samples:
        """Read a "Plane", and give the decoded series of its rows."""
        bands = make_bands(n, self.stream.field("levels", 0, 12))
        coefficients: list[list[list[int]]] = []
        latest = [Series() for _ in bands]
        for _ in range(rows):
            self.step_code += self.stream.field("step")
            within(self.step_code, 0, 5375, "a step code")
            refinements = (
                self.stream.fields("refinement", len(zones.kind), 0, 7)
                if zones and adaptive_steps
                else []
            )
            references = coefficients[-15:]
            w = self.read_weights(len(references), len(bands))
            row = []
            for b, band in enumerate(bands):
                # `latest` has this row's bands below `b`, and the previous row's from `b` up.
                parents = latest[b - 1] if b >= 2 else Series()
                latest[b] = self.values.band(band, zones, parents, latest[b])
                v = latest[b].values
                if b == 0 and len(bands) > 1:
                    v = list(accumulate(v, lambda before, value: clamp_abs(before + value, 2**40)))
                sources = [(w[j][b], other[b]) for j, other in enumerate(references) if w[j][b]]
                row.append(dequantise(v, self.steps(band, zones, refinements), sources))
            coefficients.append(row)
        return [synthesise(row) for row in coefficients]

    def read_weights(self, references: int, bands: int) -> list[list[int]]:
        """Read the `w[j][b]` of a row."""
        if references == 0:
            return []
        used = self.stream.fields("reference", references, 0, 1)
        changed = self.stream.fields("change", bands, 0, 1)
        w = []
        for j in range(references):
            changes = [self.stream.field("weight") if used[j] and flag else 0 for flag in changed]
            w.append([within(total, -4096, 4096, "a weight") for total in accumulate(changes)])
        return w

    def steps(self, band: Band, zones: Zones | None, refinements: list[int]) -> list[int]:
        """Give the step of each value in a band. There may be no `refinements`."""
        step = ((128 + self.step_code % 128) << (self.step_code >> 7)) >> 7
        step = (step * band.gain) >> 12
        if zones and refinements:
            return [max((step * F[refinements[zones.at(t)]]) >> 8, 1) for t in band.positions]
        return [max(step, 1)] * len(band.positions)


def dequantise(v: list[int], steps: list[int], sources: list[tuple[int, list[int]]]) -> list[int]:
    """Give a band's "Coefficients". A source is a reference's weight and coefficients."""
    c = []
    for i, step in enumerate(steps):
        prediction = clamp_abs(sum(weight * other[i] for weight, other in sources) >> 6, 2**42)
        c.append(clamp_abs(prediction + v[i] * step, 2**42))
    return c


def synthesise(bands: list[list[int]]) -> list[int]:
    """Apply "Synthesis" to the coefficients of a row."""
    x = bands[0]
    for details in bands[1:]:
        m = len(x) + len(details)
        old, x = x, [0] * m
        x[0::2], x[1::2] = old, details
        if m >= 2:
            for parity, factor in LIFTS:
                for i in range(parity, m, 2):
                    pair = x[i - 1 if i > 0 else 1] + x[i + 1 if i + 1 < m else m - 2]
                    x[i] -= (factor * pair + 2048) >> 12
    return x
