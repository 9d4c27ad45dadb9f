"""The tuner of `beats` and `wavelet`: plan a block once for its budget, then only requantise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, Section, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.shared.fixed_point import FRACTION_BITS, fixed_point, to_samples
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.ordering import tune_in_order
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.plane_encoder import (
    COARSEST_STEP,
    FINEST_STEP,
    PlaneEncoder,
    Target,
    choose_levels,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.planes import write_planes
from ecgcodec_builtin.integers import Floats

# On MIT-BIH the step is 4 to 15 times the RMS error, as most of the noise falls in the dead zone.
_STEP_PER_COUNT = 5.0 * (1 << FRACTION_BITS)
# A lead that others predict well enough needs no step at all, but must stay part of the model.
_MOST_STEP_PER_COUNT = 32.0 * (1 << FRACTION_BITS)
# With a bound on each sample, steps and corrections together are cheapest near this.
_STEP_PER_LARGEST_ERROR = 2.3 * (1 << FRACTION_BITS)
# What a squared error of one step is worth: the slope of a dead-zone quantiser at low rates.
BITS_PER_SQUARED_STEP = 8.0
_REPLAN_DISTANCE = 0.15  # in the logarithm of the step


@dataclass(frozen=True)
class Plan:
    """A model's sections, if any, and the encoder of its residual, prepared at `steps`."""

    sections: Sections
    encoder: PlaneEncoder
    steps: Floats

    def encode(self, steps: Floats) -> Sections:
        """Return all sections at these steps."""
        plane, _ = self.encoder.quantise(steps)
        return {**self.sections, Section.COEFFICIENTS: write_planes([plane])}

    def cost(self, price_steps: Floats) -> float:
        """Return the bits plus the squared error, at the exchange rate of `price_steps`."""
        _, errors = self.encoder.quantise(self.steps)
        squares = [np.square(lead, dtype=np.float64).sum() for lead in errors]
        loss = float(np.sum(squares / (price_steps / (1 << FRACTION_BITS)) ** 2))
        framed = sum(len(data) + 2 for data in self.encode(self.steps).values())
        return 8 * framed + BITS_PER_SQUARED_STEP * loss


class PlannedTuner(Tuner):
    """Plans once for the block's budget. Without one, plans anew when the tolerances move far."""

    def __init__(self, plan: Callable[[Block, Target, Floats], Plan], block: Block) -> None:
        self._samples, self._make_plan = block.samples, partial(plan, block)
        self._anchors: dict[bytes, Floats] = {}
        self._latest: tuple[Floats, Plan] | None = None
        self._budgeted: Plan | None = None
        self._scales = np.full(len(block.samples), _STEP_PER_COUNT)
        if block.budget is None:
            return
        rms = np.sqrt(block.budget.squared_error / block.samples.shape[1])
        capped = block.budget.max_error * _STEP_PER_LARGEST_ERROR
        target = Target(block.budget.squared_error, np.minimum(capped, rms * _MOST_STEP_PER_COUNT))
        start = np.minimum(rms * _STEP_PER_COUNT, target.coarsest)
        if np.isfinite(start).all():
            self._budgeted = self._make_plan(target, start)
            # The search starts at the allowed RMS error: make that the step already found.
            led = (rms > 0) & (self._budgeted.steps < capped) & np.isfinite(rms)
            found = self._budgeted.steps[led] / rms[led]
            self._scales[led] = np.clip(found, _STEP_PER_COUNT / 3, _MOST_STEP_PER_COUNT)

    def encode(self, tolerances: Floats) -> Sections:
        steps = tolerances * self._scales
        return self._plan(steps).encode(steps)

    def preview(self, tolerances: Floats) -> Samples:
        steps = tolerances * self._scales
        _, errors = self._plan(steps).encoder.quantise(steps)
        return to_samples([lead - error for lead, error in zip(self._samples, errors, strict=True)])

    def _plan(self, steps: Floats) -> Plan:
        if self._budgeted:
            return self._budgeted
        steps = np.clip(steps, FINEST_STEP, COARSEST_STEP)
        near = self._latest and np.abs(np.log(steps / self._latest[0])).max() < _REPLAN_DISTANCE
        # The same tolerances always get the same plan, whatever was asked for in between.
        anchor = self._latest[0] if self._latest and near else steps
        anchor = self._anchors.setdefault(steps.tobytes(), anchor)
        if not self._latest or self._latest[0] is not anchor:
            self._latest = (
                anchor,
                self._make_plan(Target(np.full(len(steps), np.inf), anchor), anchor),
            )
        return self._latest[1]


def plan_wavelet(block: Block, target: Target, start: Floats) -> Plan:
    """Plan to code the samples as they are."""
    series = fixed_point(block.samples)
    encoder = PlaneEncoder(series, choose_levels(series, block.fs))
    return Plan({}, encoder, encoder.search_steps(target, start, rounds=4))


def tune_wavelet(block: Block) -> Tuner:
    return tune_in_order(block, partial(PlannedTuner, plan_wavelet))
