"""Code the leads with the tightest budgets first: what is derived from them is then good enough."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, Budget, Section, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.lead_order import write_order
from ecgcodec_builtin.integers import Floats


class OrderedTuner(Tuner):
    """Presents another tuner, which works on the reordered leads, in the block's own order."""

    def __init__(self, block: Block, tune: Callable[[Block], Tuner], order: list[int]) -> None:
        self._order = order
        assert block.budget is not None
        budget = Budget(block.budget.squared_error[order], block.budget.max_error[order])
        self._inner = tune(replace(block, samples=block.samples[order], budget=budget))

    def encode(self, tolerances: Floats) -> Sections:
        sections = self._inner.encode(tolerances[self._order])
        return {**sections, Section.PARAMETERS: write_order(self._order)}

    def preview(self, tolerances: Floats) -> Samples | None:
        samples = self._inner.preview(tolerances[self._order])
        return None if samples is None else samples[np.argsort(self._order)]


def tune_in_order(block: Block, tune: Callable[[Block], Tuner]) -> Tuner:
    """Tune the block with its leads in the best order."""
    if block.budget is None:
        return tune(block)
    order = np.argsort(block.budget.squared_error, kind="stable").tolist()
    return tune(block) if order == sorted(order) else OrderedTuner(block, tune, order)
