"""What every decompressor promises."""

from math import comb

import numpy as np
from hypothesis import strategies as st

from ecgcodec.registry import DecompressorPlugin, Points
from ecgcodec.testing.checks import holds

_LOW, _HIGH = -(2**31), 2**31 - 1
_GAPS = st.integers(1, 4) | st.integers(1, 3000)
_VALUES = st.integers(-300, 300) | st.integers(_LOW, _HIGH) | st.sampled_from([_LOW, _HIGH])


def _points(steps: list[tuple[int, int]]) -> Points:
    gaps, values = np.array(steps, np.int64).T
    return Points(np.cumsum(gaps) - gaps[0], values)


_POINTS = st.lists(st.tuples(_GAPS, _VALUES), min_size=1, max_size=20).map(_points)
_EDGES = [
    {"points": _points(steps)}
    for steps in ([(1, 7)], [(1, _LOW), (9, _HIGH)], [(1, _LOW), (1, _HIGH), (9000, 0)] * 3)
]


@holds(DecompressorPlugin, points=_POINTS, always=_EDGES)
def exact_length(plugin: DecompressorPlugin, points: Points) -> None:
    samples = plugin.worker.expand(points, plugin.parse_options())
    assert samples.shape == (points.positions[-1] + 1,), "the length is wrong"
    assert samples.dtype == np.int32, "the samples are not int32"


@holds(DecompressorPlugin, points=_POINTS, always=_EDGES)
def same_output_twice(plugin: DecompressorPlugin, points: Points) -> None:
    before = np.stack([points.positions, points.values])
    first, second = (plugin.worker.expand(points, plugin.parse_options()) for _ in range(2))
    assert np.array_equal(first, second), "the samples differ"
    assert np.array_equal([points.positions, points.values], before), "the points were edited"


@holds(DecompressorPlugin, when=lambda plugin: plugin.interpolates, points=_POINTS, always=_EDGES)
def passes_through_the_points(plugin: DecompressorPlugin, points: Points) -> None:
    samples = plugin.worker.expand(points, plugin.parse_options())
    assert np.array_equal(samples[points.positions], points.values), "a stored point changed"


@holds(
    DecompressorPlugin,
    when=lambda plugin: plugin.name == "polynomial",
    degree=st.integers(2, 5),
    gaps=st.lists(st.integers(1, 12), min_size=5, max_size=9),
    differences=st.lists(st.integers(-15, 15), min_size=1, max_size=6),
    always=[{"degree": 5, "gaps": [1, 2, 1, 12, 12, 3], "differences": [9, -7, 5, -3, 2, 15]}],
)
def reproduces_polynomials(
    plugin: DecompressorPlugin, degree: int, gaps: list[int], differences: list[int]
) -> None:
    # Every polynomial with whole values at whole frames is such a sum of binomials.
    terms = list(enumerate(differences[: degree + 1]))
    frames = range(sum(gaps) + 1)
    curve = np.array([sum(step * comb(frame, order) for order, step in terms) for frame in frames])
    positions = np.cumsum([0, *gaps])
    options = plugin.parse_options({"degree": degree})
    samples = plugin.worker.expand(Points(positions, curve[positions]), options)
    assert np.abs(samples - curve).max() <= 1, "it is further off than rounding explains"
