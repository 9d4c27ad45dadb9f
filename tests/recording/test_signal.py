import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecgcodec.recording import ArraySource, Segment, Signal
from ecgcodec.recording.windows import position

SEGMENT = Segment(2, 6, gain=3.0, baseline=4.0, invalid=-5, low=-6, high=7, lag=0.25)


def signal(rate):
    source = ArraySource(np.arange(6).reshape(1, 6))
    return Signal(name="II", rate=rate, segments=(SEGMENT,), source=source)


def test_a_window_keeps_its_segments_scale_and_none_of_the_whole_signals_samples():
    whole = signal(Fraction(360))
    assert len(whole.digital) == len(whole.physical) == 8
    window = whole.window(3, 6)
    assert window.segments == (replace(SEGMENT, start=0, length=3),)
    assert (window.stored, window.digital.tolist(), len(window.physical)) == (3, [1, 2, 3], 3)


def test_a_rate_given_as_a_float_becomes_exact():
    assert signal(0.3).rate == Fraction(3, 10)


@given(st.fractions(0, 10**6), st.fractions(Fraction(1, 1000), 10**5))
def test_a_position_is_the_first_sample_at_or_after_its_time(time, rate):
    assert position(time, rate) == math.ceil(time * rate - Fraction(1, 10**4))
