"""codecs/fan.md: the bitstream of points."""

from ..fields import Fields
from ..notation import INT32, Samples, Sections
from ..refusal import must, within
from . import decompressors
from .decompressors import Points
from .published import Sequences

PLATEAU, RAMP = 1, 2


def decode(sections: Sections, leads: int, frames: int) -> Samples:
    """Decode a block of any of the codecs 40 to 49."""
    parameters = Fields(sections[7], "the section of parameters")
    decompressor = decompressors.find(parameters.plugin(), parameters.rest())
    segments, coefficients = (
        Sequences(sections[8], "points"),
        Sequences(sections[9], "coefficients"),
    )
    terms = coefficients.one(0, 6)
    samples = []
    for _ in range(leads):
        points = read_points(segments, frames)
        if terms:
            points.rows = read_rows(coefficients, points, terms)
        samples.append(decompressors.interpolate(points, decompressor))
    return samples


def read_points(segments: Sequences, frames: int) -> Points:
    """Read a lead's line segments, and give their points."""
    count = segments.one(1, frames)
    kind = segments.sequence(count, 0, 2)
    extra = segments.sequence(count, 0, frames - 1)
    change = segments.sequence(count, -(2**32), 2**32)
    must(count + sum(extra) == frames, "the line segments do not cover their lead")
    points = Points([], [], [])
    end, value = -1, 0
    for s in range(count):
        start = end + 1
        end = start + extra[s]
        value += change[s] * (extra[s] + 1) if kind[s] == RAMP else change[s]
        within(value, *INT32, "a point's value")
        if (kind[s] == PLATEAU or s == 0) and start < end:
            points.x.append(start)
            points.y.append(value)
        points.x.append(end)
        points.y.append(value)
    return points


def read_rows(coefficients: Sequences, points: Points, terms: int) -> list[list[int]]:
    """Read a row of coefficients for each interval."""
    rows = [[0] * terms for _ in range(points.n)]
    for j in range(terms):
        wide = [i for i in range(points.n) if points.length(i) - 1 > j]
        for i, c in zip(wide, coefficients.sequence(len(wide), -(2**40), 2**40), strict=True):
            rows[i][j] = c
    return rows
