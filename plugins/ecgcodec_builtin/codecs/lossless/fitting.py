"""The encoder's choices for the predicted leads of a block."""

import math
from dataclasses import dataclass

import numpy as np

from . import rans, regression
from .beats import find_beats
from .bins import find_bins
from .distribution import RANGE_BITS
from .lanes import Ints, Longs
from .leads import INDEX_BITS, Design, Lead, Tape
from .planes import MIN_LAG

# Frames from which a lead pays for two classes, for three, and for more inputs.
_TWO_CLASSES, _THREE_CLASSES, _LONG = 1500, 8000, 20000


@dataclass(frozen=True)
class Effort:
    """How hard the encoder looks: the earlier beats that it tries, and the frames that it fits
    for each class of a long lead and of a short one."""

    candidates: int
    rows: int
    short_rows: int


class Fitter:
    """Fits and codes the `tried` leads one by one. `pairs` is what the kept ones give the coder."""

    def __init__(
        self, indices: Ints, tried: list[int], fs: float, effort: Effort, r_peaks: Longs | None
    ) -> None:
        frames = indices.shape[1]
        self._indices, self._effort = indices, effort
        watched = indices[:8] if len(tried) == len(indices) else indices[tried[:8]]
        self.beats = find_beats(watched, fs, effort.candidates, r_peaks)
        design = _design(frames, fs, len(self.beats.positions))
        self.tape = Tape(design, self.beats, len(tried), frames)
        self.pairs: list[Ints] = []
        stride, unsigned = frames // 250 | 1, indices.view(np.uint32)
        steps = np.abs(unsigned[:, 1::stride].astype(np.int64) - unsigned[:, :-1:stride])
        steps.sort()
        self._steps = steps[:, [steps.shape[1] // 2, steps.shape[1] * 49 // 50]].tolist()

    def predict(self, place: int, top: int, network: Ints | None, rival: int | None) -> Lead | None:
        """Fit and code a lead, and return its settings: None if `rival` bytes are fewer."""
        values, tape = self._indices[place], self.tape
        frames = len(values)
        typical, large = self._steps[place]
        raw_bits = _raw_bits(values, top, typical, large)
        if raw_bits:
            values = (values.view(np.uint32) >> raw_bits).view(np.int32)
        slope = (typical >> raw_bits) + 1
        # A short lead never learns its scale well, which gives its errors longer tails.
        shape = 2 if frames > _LONG else 1
        bins, _ = find_bins(values, top >> raw_bits)
        lead = Lead(raw_bits, int(values[0]), min((32 * slope).bit_length(), 20), shape, bins)

        tape.start(lead, top)
        marks = np.empty(frames, np.int32)
        regression.survey(values, tape.planes, tape.setup, tape.guide, tape.model, marks)
        long = frames > _THREE_CLASSES
        shares = [0.65, 0.9] if long else [0.82] if frames > _TWO_CLASSES else []
        rows = self._effort.rows if long else self._effort.short_rows
        lead.limits, lead.weights = regression.fit(
            tape.planes, tape.pitch, tape.runs(), marks, shares, rows, slope
        )

        coder, words = rans.start_encoder(frames)
        tape.code(lead, values, coder, words, network)
        pairs = words[: coder[rans.POSITION]]
        if rival is not None:
            bits = (RANGE_BITS - np.log2(pairs[1::2])).sum() + raw_bits * frames
            weights = sum(np.count_nonzero(row) for _, row in lead.weights)
            if 8 * rival < bits + 2 * len(bins.levels) + 5 * weights + 200:
                return None
        tape.keep()
        self.pairs.append(pairs)
        return lead


def _design(frames: int, fs: float, beats: int) -> Design:
    """Choose as many inputs as the block is long enough to pay for."""
    # 31 inputs and the target fill four vectors, which halves the time that a fit takes.
    long = frames > _LONG
    own, template, hum, steps, templates, errors = (
        (18, 8, 4, 4, 4, 8) if long else (10, 6, 2, 3, 3, 7)
    )
    if frames < 500:
        own, hum, steps, errors = min(frames // 16, 4), 0, 0, min(frames // 32, 2)
    elif not beats and not long:
        own, steps = 18, 4
    if not beats:
        template = templates = 0
    # A tenth of a second holds whole periods of both 50 and 60 Hz.
    tenth = min(max(fs, 1), 1e5) / 10
    periods = [tenth * (math.ceil(MIN_LAG / tenth) + more) for more in range(5)]
    period = round(min(periods, key=lambda period: round(abs(period - round(period)), 3)))
    return Design((own, template, hum, steps, templates, errors), max(period, MIN_LAG), 5)


def _raw_bits(indices: Ints, top: int, typical: int, large: int) -> int:
    """Return how many low bits are noise or beyond the predictor's range, given two step sizes."""
    needed = max(top.bit_length() - INDEX_BITS, large.bit_length() - 15, 0)
    if typical > 512 and len(indices) > 2:
        bends = np.diff(indices.view(np.uint32)[: 1 << 14].astype(np.int64), 2)
        needed = max(needed, min(typical, int(np.median(np.abs(bends)))).bit_length() - 9)
    return needed
