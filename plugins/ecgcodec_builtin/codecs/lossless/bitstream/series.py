"""The series that a lead is predicted from (default.md, Series), in sixteenths of a count.

A history has a record for each frame of a strip, and zeros after them. A negative index reaches
those zeros from the other side, so they also stand for the frames before the strip.
"""

import numpy as np
from numpy.typing import NDArray

from .arithmetic import clamp, step
from .arrays import Records, record_type
from .beats import CHUNK
from .predictors import CROSS_RESIDUALS, MOST_TAPS, Design

DIFFERENCE_LIMIT, RESIDUAL_LIMIT = (1 << 20) - 1, (1 << 15) - 1
AHEAD = 8
"""The averages are recalled this many frames before they are due. No input lies further ahead."""
BEHIND = 24
"""No input lies further back, but for those of earlier beats and periods."""

_FRAME = record_type(
    lag=np.int32,
    alpha=np.int32,
    difference=np.int32,  # D
    residual=np.int32,  # E
    beat_average=np.int32,  # A
    magnitude_average=np.int32,  # M
    mains_average=np.int32,  # S
    template=np.int32,  # T
    mains=np.int32,  # H
    beat_magnitude=np.int32,
    earlier_difference=np.int32,  # D'
    earlier_template=np.int32,  # T'
    lead_magnitude=np.int32,  # Of the lead before.
    cross_residuals=(np.int16, MOST_TAPS[CROSS_RESIDUALS]),  # E', which is E_1, then E_2 and so on.
)
# Cubic interpolation at 0 to 3 quarters of a frame, in 128ths.
_TAPS = np.array([[0, 128, 0, 0], [-9, 109, 34, -6], [-10, 74, 74, -10], [-6, 34, 109, -9]])


def new_history(chunks: NDArray[np.int32], origin: int, frames: int) -> Records:
    """Return the history with which a strip's first lead starts."""
    history = np.zeros(frames + AHEAD + BEHIND, _FRAME)
    own = chunks[origin // CHUNK : (origin + frames + AHEAD) // CHUNK + 1].repeat(CHUNK, axis=0)
    history["lag"][:-BEHIND], history["alpha"][:-BEHIND] = own[: frames + AHEAD].T
    return history


def hand_over(history: Records, rank: int) -> None:
    """Make the lead of this rank the earlier lead of the next."""
    history["earlier_difference"] = history["difference"]
    history["earlier_template"] = history["template"]
    history["cross_residuals"][:, 1:] = history["cross_residuals"][:, :-1]
    history["cross_residuals"][:, 0] = history["residual"]
    magnitude, frames = np.abs(history["residual"]), len(history) - AHEAD - BEHIND
    own = ((np.roll(magnitude, 1) + 2 * magnitude + np.roll(magnitude, -1)) >> 2)[:frames]
    so_far = history["lead_magnitude"][:frames]
    so_far[:] = (own + so_far) >> 1 if rank else own


@step
def _beat_before(history: Records, t: int) -> int:
    """Return the time one lag before a frame, in quarter frames, or one among the zeros."""
    return max(4 * t - int(history[t].lag), -16)


@step
def recall(history: Records, design: Design, t: int) -> None:
    """Read the averages one lag or period before frame `t`."""
    back = _beat_before(history, t)
    p, q, total = back >> 2, (back + 2) >> 2, 64
    for k in range(4):
        total += _TAPS[back & 3, k] * history[p - 1 + k].beat_average
    history[t].template = total >> 7
    around = history[q - 1].magnitude_average + history[q + 1].magnitude_average
    history[t].beat_magnitude = (2 * history[q].magnitude_average + around) >> 2
    history[t].mains = (history[max(t - design.mains_period, -1)].mains_average + 32) >> 6


@step
def absorb(history: Records, design: Design, t: int, mains_bits: int) -> None:
    """Move the averages towards frame `t`, which has been coded."""
    frame, period = history[t], design.mains_period
    change = frame.difference - frame.template
    average = frame.template + ((change * frame.alpha + 16) >> 5)
    frame.beat_average = clamp(average, -DIFFERENCE_LIMIT, DIFFERENCE_LIMIT)
    earlier = history[(_beat_before(history, t) + 2) >> 2].magnitude_average
    frame.magnitude_average = earlier + (((abs(frame.residual) - earlier) * frame.alpha + 16) >> 5)
    surprise = clamp(change - frame.mains, -(1 << mains_bits), 1 << mains_bits)
    warmup_shift = 2 if t < 8 * period else 1 if t < 24 * period else 0
    gain = 1 << (6 - design.mains_shift + warmup_shift)
    frame.mains_average = history[max(t - period, -1)].mains_average + surprise * gain
