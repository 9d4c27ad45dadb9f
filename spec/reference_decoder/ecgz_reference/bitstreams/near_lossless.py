"""codecs/near-lossless.md."""

from math import isqrt

from ..entropy import Cells, RangeDecoder, fresh_cells
from ..notation import INT32, Samples, Sections, Series, clamp, dot, hold, int32
from .beats import read_model
from .wavelet_values import Zones, sign


class Predictor:
    """The fields of "Predictor of lead `r`". `weights` is `own`, then each row of `cross`."""

    def __init__(self, stream: RangeDecoder, references: int) -> None:
        self.tolerance = stream.field("tolerance", 0, 2**31 - 1)
        self.offset = stream.field("offset", *INT32)
        precision = stream.field("precision", 0, 12)
        most = 32768 >> precision
        weights = stream.fields("weight", 24 + 5 * references, -most, most)
        self.weights = [weight << precision for weight in weights]


def decode(sections: Sections, leads: int, frames: int) -> Samples:
    """Decode a block of `near-lossless`."""
    model = [[0] * frames] * leads
    zones = None
    if sections[1]:
        model, zones = read_model(sections, leads, frames)
    phases = [phase_of(t, zones) for t in range(frames)]
    stream, cells = RangeDecoder(sections[5]), fresh_cells()
    side = Series()
    remainders: list[Series] = []
    samples = []
    for r in range(leads):
        references = remainders[-15:]
        predictor = Predictor(stream, len(references))
        q = read_residues(stream, cells, phases, side)
        lead, h = rebuild(predictor, q, model[r], references)
        samples.append(lead)
        remainders.append(h)
        side = Series(min(abs(residue), 63) for residue in q)
    return samples


def phase_of(t: int, zones: Zones | None) -> int:
    """Give the phase of a frame."""
    if zones is None:
        return 31
    z = zones.at(t)
    return 32 * zones.kind[z] + clamp((t - zones.centre[z] + 64) >> 2, 0, 31)


def read_residues(stream: RangeDecoder, cells: Cells, phases: list[int], side: Series) -> list[int]:
    """Read "Residues of lead `r`"."""
    fast = slow = history = 0
    by_phase = [0] * 96
    residues = []
    for t, phase in enumerate(phases):
        beside = side[t - 1] + 2 * side[t] + side[t + 1]
        activity = ((fast + 2 * slow + by_phase[phase]) >> 8) + beside
        if activity >= 256:
            q = stream.field("large")
        else:
            c, m = isqrt(2 * activity), 0
            while m < 8 and stream.adaptive(cells["unary", c, min(m, 3)]):
                m += 1
            if m == 8:
                m += abs(stream.field("large"))
            q = -m if m > 0 and stream.adaptive(cells["signs", history]) else m
        residues.append(q)

        size = min(abs(q), 63) * 4096
        fast += (size - fast) >> 2
        slow += (size - slow) >> 5
        by_phase[phase] += (size - by_phase[phase]) >> 6
        history = 4 * (history % 4) + sign(q)
    return residues


def rebuild(
    predictor: Predictor, q: list[int], model: list[int], references: list[Series]
) -> tuple[list[int], Series]:
    """Give the "Samples of lead `r`", and its `h`."""
    samples = []
    h = Series()
    for t, residue in enumerate(q):
        inputs = h.rising(t - 24, 24)
        for reference in references:
            inputs += reference.rising(t - 2, 5)
        base = model[t] + 256 * predictor.offset
        guess = int32((base + (dot(predictor.weights, inputs) >> 12) + 128) >> 8)
        samples.append(int32(guess + residue * (2 * predictor.tolerance + 1)))
        h.append(hold(256 * samples[t] - base, 2**40))
    return samples, h
