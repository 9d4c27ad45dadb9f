"""The series of a block's predicted leads, filled one lead after another."""

import numpy as np

from ..simd.lanes import WIDTH, Ints
from . import leads as columns
from . import planes
from .leads import Leads
from .planes import MARGIN


class Tape:
    """Call `start` for each rank in turn, and fill the planes before the next."""

    def __init__(self, leads: Leads) -> None:
        self._table, design = leads.table, leads.design.tolist()
        frames, earlier = design[columns.FRAMES], len(leads.table) - 1
        self.pitch = planes.pitch_of(frames)
        size = (planes.ALL_ERRORS + earlier) * self.pitch + MARGIN + WIDTH
        self.planes = np.zeros(size, np.int32)
        self._common = [frames, self.pitch, earlier, design[columns.HUM_PERIOD]]
        self._common.append(design[columns.HUM_RATE])

    def start(self, rank: int) -> Ints:
        """Return the setup of the lead of this rank."""
        if rank:
            planes.close_lead(self.planes, self._setup)
        lead = self._table[rank].tolist()
        top, start = lead[columns.TOP] >> lead[columns.RAW_BITS], lead[columns.STARTS]
        own = [1 << lead[columns.HUM_BITS], top, start, lead[columns.BINS_AT], lead[columns.SHAPE]]
        classes = [lead[columns.SPLITS] + 1, *lead[columns.LIMITS : columns.SHIFTS]]
        self._setup: Ints = np.array([*self._common, *own, rank, *classes], np.int32)
        return self._setup
