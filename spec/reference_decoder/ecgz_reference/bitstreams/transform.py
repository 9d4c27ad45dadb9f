"""codecs/transform.md."""

from functools import cache
from math import isqrt

from ..notation import INT32, Samples, Sections, dot, int32
from .published import Sequences

KARHUNEN_LOEVE, FOURIER, COSINE, WALSH, HAAR = range(5)


@cache
def cosines() -> list[int]:
    """Build the table of "Bases"."""
    cosine = [2**48, 281453782162583]
    while len(cosine) < 512:
        cosine.append(((2 * cosine[1] * cosine[-1]) >> 48) - cosine[-2])
    return cosine


def fixed_basis(kind: int, log_size: int, k: int, t: int) -> int:
    """Give `basis(k, t)` of a basis that is not stored."""
    size = 1 << log_size

    def amplitude(g: int) -> int:
        return isqrt(g * 2**32 // size)

    def sinusoid(a: int) -> int:
        return (amplitude(2) * cosines()[a % 512] + 2**47) >> 48

    if k == 0:
        return amplitude(1)
    if kind == FOURIER:
        if k == size - 1:
            return -amplitude(1) if t % 2 else amplitude(1)
        return sinusoid((k + 1) // 2 * t * 512 // size - (0 if k % 2 else 128))
    if kind == COSINE:
        return sinusoid(k * (2 * t + 1) * 128 // size)
    if kind == WALSH:
        m = int(f"{t:0{log_size}b}"[::-1], 2)
        return -amplitude(1) if ((k ^ (k >> 1)) & m).bit_count() % 2 else amplitude(1)
    n = 1 << (k.bit_length() - 1)
    half = 2 * n * t // size - 2 * (k - n)
    return {0: amplitude(n), 1: -amplitude(n)}.get(half, 0)


def decode(sections: Sections, leads: int, frames: int) -> Samples:
    """Decode a block of `transform`."""
    parameters, weights = Sequences(sections[7], "parameters"), Sequences(sections[2], "weights")
    coefficients = Sequences(sections[9], "coefficients")
    kind, log_size = parameters.one(0, 4), parameters.one(1, 7)
    size = 1 << log_size
    windows = (frames + size - 1) // size
    samples = []
    for _ in range(leads):
        mean, step, used = parameters.one(*INT32), parameters.one(1, 2**39), parameters.one(1, size)
        if kind == KARHUNEN_LOEVE:
            stored = weights.sequence(used * size, -2048, 2048)
            columns = [[32 * value for value in stored[t::size]] for t in range(size)]
        else:
            columns = [
                [fixed_basis(kind, log_size, k, t) for k in range(used)] for t in range(size)
            ]
        limit = 2**39 // step
        first = coefficients.sums(windows, -limit, limit)
        rest = coefficients.sequence(windows * (used - 1), -limit, limit)
        lead = []
        for p in range(windows):
            c = [first[p], *rest[p * (used - 1) : (p + 1) * (used - 1)]]
            lead += [int32(mean + ((step * dot(c, column) + 2**19) >> 20)) for column in columns]
        samples.append(lead[:frames])
    return samples
