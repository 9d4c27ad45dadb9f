"""Turn what a user asks for, times and lead names, into positions."""

import math
import operator
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import starmap
from typing import Any

from ecgcodec.errors import InputError
from ecgcodec.recording.signal import Signal

Seconds = float | Fraction
Leads = str | int | Sequence[str | int]


def exact_seconds(value: Seconds, what: str) -> Fraction:
    try:
        # 0.1 s means a tenth, not the binary number just above it.
        time = value if isinstance(value, Fraction) else Fraction(Decimal(f"{float(value):.15g}"))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a number of seconds, not {value!r}") from None
    if time.numerator < 0:
        raise InputError(f"{what} must not be negative, but is {value}")
    return time


def _frame_time(value: int, rate: Fraction, what: str) -> Fraction:
    try:
        frame = operator.index(value)
    except TypeError:
        raise InputError(f"{what} must be a whole number of frames, not {value!r}") from None
    if frame < 0:
        raise InputError(f"{what} must not be negative, but is {value}")
    return frame / rate


def window_times(
    signals: Sequence[Signal],
    start: Seconds | None,
    stop: Seconds | None,
    sampfrom: int | None,
    sampto: int | None,
) -> tuple[Fraction, Fraction]:
    """Return a window in exact seconds, cut to the recording. Frames are the first signal's."""
    if (start is not None and sampfrom is not None) or (stop is not None and sampto is not None):
        raise InputError("give each end of a window once: in seconds or in frames")
    rate = signals[0].rate if signals else Fraction(1)
    spans = {(s.length * s.rate.denominator, s.rate.numerator) for s in signals}
    duration = max(starmap(Fraction, spans), default=Fraction(0))
    begin, end = Fraction(0), duration
    if start is not None:
        begin = exact_seconds(start, "start")
    elif sampfrom is not None:
        begin = _frame_time(sampfrom, rate, "sampfrom")
    if begin > duration:
        raise InputError(
            f"the window starts at {float(begin):g} s, "
            f"but the recording ends at {float(duration):g} s"
        )
    if stop is not None and stop != math.inf:
        end = exact_seconds(stop, "stop")
    elif sampto is not None:
        end = _frame_time(sampto, rate, "sampto")
    if end < begin:
        raise InputError(f"the window stops at {float(end):g} s, before it starts; swap the two")
    return begin, min(end, duration)


def position(time: Fraction, rate: Fraction) -> int:
    """Return the first sample at or after `time`, forgiving the rounding of a float."""
    # ceil(time * rate - 1 / 10**4) in integers, which takes a tenth of the time of fractions.
    over, under = time.numerator * rate.numerator, time.denominator * rate.denominator
    return -((under - 10**4 * over) // (10**4 * under))


def as_list(leads: Leads) -> list[Any]:
    return [leads] if isinstance(leads, str) or not hasattr(leads, "__iter__") else list(leads)


def full_name(signal: Signal, usual_group: str) -> str:
    """Return a lead's name as it is selected: in another group, such as `median/II`."""
    return signal.name if signal.group == usual_group else f"{signal.group}/{signal.name}"


def find_leads(signals: Sequence[Signal], leads: Leads) -> list[int]:
    """Return the positions of leads given by name, ignoring case, or by position."""
    if not (wanted := as_list(leads)):
        raise InputError("no lead was chosen; name at least one")
    return [_find_lead(signals, lead) for lead in wanted]


def _find_lead(signals: Sequence[Signal], lead: object) -> int:
    names = [signal.name for signal in signals]
    if isinstance(lead, str):
        wanted = lead.strip().casefold()
        found = [i for i, name in enumerate(names) if name == lead]
        found = found or [i for i, name in enumerate(names) if name.strip().casefold() == wanted]
        found = found or [
            i for i, s in enumerate(signals) if f"{s.group}/{s.name}".casefold() == wanted
        ]
        # Median beats repeat the rhythm strip's names; the earlier group is meant.
        found = [i for i in found if signals[i].group == signals[found[0]].group]
        if len(found) > 1:
            raise InputError(f"several leads are named {lead!r}; choose by position, from {found}")
        if found:
            return found[0]
    elif hasattr(lead, "__index__") and 0 <= lead.__index__() < len(signals):
        return int(lead.__index__())
    known = ", ".join(dict.fromkeys(names)) or "none"
    raise InputError(f"there is no lead {lead!r}; the leads are: {known}")
