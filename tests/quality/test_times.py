from fractions import Fraction

import pytest

from ecgcodec.errors import UsageError
from ecgcodec.quality.pictures import elapsed
from ecgcodec.times import parse_seconds


@pytest.mark.parametrize("seconds", ["0", "5.5", "60", "3605", "9005.1"])
def test_a_time_that_compare_prints_can_be_given_to_plot(seconds):
    assert parse_seconds(elapsed(float(seconds))) == Fraction(seconds)


@pytest.mark.parametrize("text", [90, 90.0, "90 s", "1.5m", "90000ms", "1:30", "0:01:30", "1m30s"])
def test_every_spelling_of_a_time_gives_the_same_seconds(text):
    assert parse_seconds(text) == 90


@pytest.mark.parametrize("text", ["", "-1", "s", "1:30m", "1h 30", "5 s 1 h", "1 2", Fraction(-1)])
def test_what_could_be_misread_is_no_time(text):
    with pytest.raises(UsageError, match="is no time"):
        parse_seconds(text)
