"""codecs/near-lossless.md."""

from math import isqrt

from ..entropy import BitModels, RangeDecoder, fresh_bit_models
from ..notation import INT32, Samples, Sections, Series, clamp, clamp_abs, dot, int32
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
    stream, bit_models = RangeDecoder(sections[5]), fresh_bit_models()
    previous_row = Series()
    remainders: list[Series] = []
    samples = []
    for r in range(leads):
        references = remainders[-15:]
        predictor = Predictor(stream, len(references))
        q = read_residues(stream, bit_models, phases, previous_row)
        lead, h = rebuild(predictor, q, model[r], references)
        samples.append(lead)
        remainders.append(h)
        previous_row = Series(min(abs(residual), 63) for residual in q)
    return samples


def phase_of(t: int, zones: Zones | None) -> int:
    """Give the phase of a frame."""
    if zones is None:
        return 31
    z = zones.at(t)
    return 32 * zones.kind[z] + clamp((t - zones.anchor[z] + 64) >> 2, 0, 31)


def read_residues(
    stream: RangeDecoder, bit_models: BitModels, phases: list[int], previous_row: Series
) -> list[int]:
    """Read "Residuals of lead `r`"."""
    fast_mean = slow_mean = sign_context = 0
    by_phase = [0] * 96
    residuals = []
    for t, phase in enumerate(phases):
        beside = previous_row[t - 1] + 2 * previous_row[t] + previous_row[t + 1]
        activity = ((fast_mean + 2 * slow_mean + by_phase[phase]) >> 8) + beside
        if activity >= 256:
            q = stream.field("escape")
        else:
            c, m = isqrt(2 * activity), 0
            while m < 8 and stream.adaptive(bit_models["unary", c, min(m, 3)]):
                m += 1
            if m == 8:
                m += abs(stream.field("escape"))
            q = -m if m > 0 and stream.adaptive(bit_models["signs", sign_context]) else m
        residuals.append(q)

        magnitude = min(abs(q), 63) * 4096
        fast_mean += (magnitude - fast_mean) >> 2
        slow_mean += (magnitude - slow_mean) >> 5
        by_phase[phase] += (magnitude - by_phase[phase]) >> 6
        sign_context = 4 * (sign_context % 4) + sign(q)
    return residuals


def rebuild(
    predictor: Predictor, q: list[int], model: list[int], references: list[Series]
) -> tuple[list[int], Series]:
    """Give the "Samples of lead `r`", and its `h`."""
    samples = []
    h = Series()
    for t, residual in enumerate(q):
        inputs = h.rising(t - 24, 24)
        for reference in references:
            inputs += reference.rising(t - 2, 5)
        base = model[t] + 256 * predictor.offset
        prediction = int32((base + (dot(predictor.weights, inputs) >> 12) + 128) >> 8)
        samples.append(int32(prediction + residual * (2 * predictor.tolerance + 1)))
        h.append(clamp_abs(256 * samples[t] - base, 2**40))
    return samples, h
