from fractions import Fraction
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecgcodec.encode.tracks import cut_track, plan_tracks
from ecgcodec.recording import ArraySource, Segment, Signal


@given(st.integers(0, 5000), st.integers(20, 2000), st.booleans())
def test_the_fewest_blocks_cover_a_track(stored, most, asked):
    source = ArraySource(np.zeros((1, stored), np.int32))
    signal = Signal(name="I", rate=Fraction(1), segments=(Segment(0, stored),), source=source)
    cuts = [(job.start, job.stop) for job in cut_track(plan_tracks([signal])[0], most, asked)]
    assert cuts == list(pairwise([*(start for start, _ in cuts), stored]))
    assert sum(stop - start for start, stop in cuts) == stored
    assert all(0 < stop - start <= most for start, stop in cuts)
    assert len(cuts) == -(-stored // most)
