"""Cut a recording's time into EDF records."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from ecgcodec.errors import InputError
from ecgcodec.recording import Signal
from ecgcodec_builtin.formats.edf.scales import field_of
from ecgcodec_builtin.formats.shared import gaps

_LONGEST_SECONDS = 60
# A gap at the start up to this long is padded, which keeps the start time and every onset.
_PADDED_START_SECONDS = 10
_MAX_RECORDS = 10**8 - 1


@dataclass(frozen=True)
class Timeline:
    """Records of `duration` seconds with `counts` samples of each signal.

    `stretches` are the spans of record numbers that hold samples; the rest are gaps.
    """

    duration: Fraction
    counts: tuple[int, ...]
    stretches: list[range]

    @property
    def records(self) -> int:
        return sum(map(len, self.stretches))


def _shortest_record(rates: Sequence[Fraction]) -> tuple[Fraction, list[int]]:
    """Return the shortest duration with whole samples of every rate, and their numbers."""
    top = math.lcm(*(rate.denominator for rate in rates))
    tick = Fraction(top, math.gcd(*(rate.numerator for rate in rates)))
    # The duration is written as a decimal, with six places at most.
    duration = tick * (tick * 10**6).denominator
    if duration <= 10 or (duration <= _LONGEST_SECONDS and tick > 1 and min(rates) < 1):
        return duration, [int(rate * duration) for rate in rates]
    if tick > _LONGEST_SECONDS and len(set(rates)) > 1:
        raise InputError("these rates share no EDF record; export leads of one rate at a time")
    tick = tick if len(set(rates)) > 1 else 1 / rates[0]
    tick *= math.ceil(1 / tick)
    return Fraction(field_of(tick)), [int(rate * tick) for rate in rates]


def plan(signals: Sequence[Signal]) -> Timeline:
    """Choose records of up to a second that need as little padding as can be."""
    shortest, counts = _shortest_record([signal.rate for signal in signals])
    spans = gaps.filled_spans(signals, counts)
    if not spans:
        raise InputError("there are no samples to export; choose a longer window")
    if spans[0].start * shortest <= _PADDED_START_SECONDS:
        spans[0] = range(spans[0].stop)
    gaps.refuse_padding(signals, sum(counts) * sum(map(len, spans)), "EDF")
    common = math.gcd(*(edge for span in spans for edge in (span.start, span.stop)))
    sizes = range(min(common, max(int(1 / shortest), 1)), 0, -1)
    size = next(size for size in sizes if common % size == 0)
    timeline = Timeline(
        shortest * size,
        tuple(count * size for count in counts),
        [range(span.start // size, span.stop // size) for span in spans],
    )
    if timeline.records > _MAX_RECORDS or max(timeline.counts) > _MAX_RECORDS:
        raise InputError("EDF cannot count so many records; export a window of whole seconds")
    return timeline
