"""Which points each method keeps (Alemayehu 2008, sections 4.2 and 4.3).

A kernel fills `ends` and `values` with the last frame and value of each segment, and returns
how many there are. The arrays have room for one segment a sample.
"""

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.published.points.segments import LINE, PLATEAU
from ecgcodec_builtin.integers import HIGHEST, LOWEST, Integers

_SHORTEST_PLATEAU = 3  # Section 4.3.1.


@kernel
def predict_level(samples: Integers, tolerance: float, ends: Integers, values: Integers) -> int:
    """ZOP: hold the last saved sample until one leaves the aperture around it."""
    last = 0
    values[0] = samples[0]
    for frame in range(len(samples)):
        if abs(samples[frame] - values[last]) > tolerance:
            last += 1
            values[last] = samples[frame]
        ends[last] = frame
    return last + 1


@kernel
def predict_slope(samples: Integers, tolerance: float, ends: Integers, values: Integers) -> int:
    """FOP: follow a line until a sample leaves it, then aim from the last prediction at that."""
    last = slope = 0
    ends[0], values[0] = 0, samples[0]
    for frame in range(1, len(samples)):
        predicted = values[last] + slope
        outside = abs(samples[frame] - predicted) > tolerance
        if frame == 1 or outside or not LOWEST <= predicted <= HIGHEST:
            slope, predicted = samples[frame] - values[last], samples[frame]
            last += 1
        ends[last], values[last] = frame, predicted
    return last + 1


@kernel
def interpolate_level(samples: Integers, tolerance: float, ends: Integers, values: Integers) -> int:
    """ZOI: the longest stretches that fit the aperture, each at the middle of its range."""
    last, low, high = 0, samples[0], samples[0]
    for frame in range(len(samples)):
        low, high = min(low, samples[frame]), max(high, samples[frame])
        # The middle is rounded to a whole count, and must still be within the tolerance.
        if (high - low + 1) >> 1 > tolerance:
            last += 1
            low = high = samples[frame]
        ends[last], values[last] = frame, (low + high + 1) >> 1
    return last + 1


@kernel
def converge_slopes(samples: Integers, tolerance: float, ends: Integers, values: Integers) -> int:
    """Fan: extend a line while its slope is within the aperture of every sample it passes."""
    # Rounding the line moves it by up to half a count, which a fractional tolerance must allow.
    tolerance = min(tolerance, int(tolerance) + 0.499)
    last = origin = 0
    lower, upper = np.inf, -np.inf
    ends[0], values[0] = 0, samples[0]
    for frame in range(1, len(samples)):
        if not lower <= (samples[frame] - samples[origin]) / (frame - origin) <= upper:
            origin, lower, upper = frame - 1, -np.inf, np.inf
            last += 1
        rise, run = samples[frame] - samples[origin], frame - origin
        lower, upper = max(lower, (rise - tolerance) / run), min(upper, (rise + tolerance) / run)
        ends[last], values[last] = frame, samples[frame]
    return last + 1


@kernel
def join_slopes(samples: Integers, ends: Integers, values: Integers, kinds: Integers) -> int:
    """AZTEC: join ZOI's short plateaus, in place, into slopes that end where the signal turns."""
    count, end, level, direction = 0, -1, values[0], 0
    for index in range(len(ends)):
        length, rise = ends[index] - end, values[index] - level
        end, level = ends[index], values[index]
        kind = PLATEAU if index == 0 or length >= _SHORTEST_PLATEAU else LINE
        if kind == PLATEAU or direction * rise <= 0:
            count += 1
        ends[count - 1], kinds[count - 1] = end, kind
        values[count - 1] = level if kind == PLATEAU else samples[end]
        direction = 0 if kind == PLATEAU else 1 if rise > 0 else -1
    return count


@kernel
def keep_turns(samples: Integers, _tolerance: float, ends: Integers, values: Integers) -> int:
    """Turning point: of each pair, the first if the signal turns there, otherwise the second.

    As in the original, the choice is not stored: the value stands at the pair's second frame.
    """
    ends[0], values[0] = 0, samples[0]
    for pair in range(1, len(samples) // 2 + 1):
        ends[pair] = min(2 * pair, len(samples) - 1)
        before, first, second = values[pair - 1], samples[2 * pair - 1], samples[ends[pair]]
        turns = before < first > second or before > first < second
        values[pair] = first if turns else second
    return len(samples) // 2 + 1


@kernel
def find_peaks(samples: Integers, tolerance: float, ends: Integers, values: Integers) -> int:
    """Keep both ends, and each extreme from which the signal returns by more than the tolerance."""
    last = peak = direction = 0
    ends[0], values[0] = 0, samples[0]
    for frame in range(1, len(samples)):
        change = samples[frame] - samples[peak]
        if direction * change > 0:
            peak = frame
        elif abs(change) > tolerance:
            if direction:
                last += 1
                ends[last], values[last] = peak, samples[peak]
            peak, direction = frame, 1 if change > 0 else -1
    if len(samples) > 1:
        last += 1
        ends[last], values[last] = len(samples) - 1, samples[-1]
    return last + 1
