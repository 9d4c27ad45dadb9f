"""Leads III, aVR, aVL and aVF of a resting ECG that stores only the eight independent ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgcodec.errors import InputError
from ecgcodec.recording.signal import INT32_MAX, INT32_MIN, Signal, read_stored
from ecgcodec.recording.sources import Samples, SampleSource

# The weights of I and II, and a divisor. It goes into the gain, so that nothing is rounded.
_DERIVED = {"III": (-1, 1, 1), "aVR": (-1, -1, 2), "aVL": (2, -1, 2), "aVF": (-1, 2, 2)}
_INDEPENDENT = {"i", "ii", "v1", "v2", "v3", "v4", "v5", "v6"}


class _LimbSource(SampleSource):
    def __init__(self, first: Signal, second: Signal) -> None:
        self.pair = (first, second)

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        pair = read_stored(self.pair, start, stop).astype(np.int64)
        derived = np.array(list(_DERIVED.values()))[list(channels), :2] @ pair
        marks = [signal.segments[0].invalid for signal in self.pair]
        missing = (pair[0] == marks[0]) | (pair[1] == marks[1])
        if np.abs(derived[:, ~missing]).max(initial=0) > INT32_MAX:
            raise InputError("a derived limb lead needs more than 32 bits; read leads I and II")
        derived[:, missing] = INT32_MIN
        return np.ascontiguousarray(derived, np.int32)


def derivation(signal: Signal) -> tuple[Sequence[Signal], Sequence[int], int]:
    """Return the two signals that make one, their weights and a divisor. Most are themselves."""
    if not isinstance(signal.source, _LimbSource):
        return (signal, signal), (1, 0), 1
    *weights, divisor = list(_DERIVED.values())[signal.channel]
    return signal.source.pair, weights, divisor


def _derived(group: Sequence[Signal]) -> list[Signal]:
    named = {signal.name.lower(): signal for signal in group}
    if not named.keys() >= _INDEPENDENT:
        return []
    first, second = named["i"], named["ii"]
    shapes = [
        (s.rate, s.unit, [(p.start, p.length, p.gain, p.lag) for p in s.segments])
        for s in (first, second)
    ]
    marks = [{segment.invalid for segment in s.segments} for s in (first, second)]
    if shapes[0] != shapes[1] or max(map(len, marks)) > 1:
        return []
    source, invalid = _LimbSource(first, second), None if marks == [{None}] * 2 else INT32_MIN
    return [
        replace(
            first,
            name=name,
            source=source,
            channel=channel,
            first=0,
            bits=min(first.bits + 2, 32),
            segments=tuple(
                replace(
                    one,
                    gain=one.gain * divisor,
                    baseline=of_first * one.baseline + of_second * two.baseline,
                    invalid=invalid,
                    low=INT32_MIN,
                    high=INT32_MAX,
                )
                for one, two in zip(first.segments, second.segments, strict=True)
            ),
        )
        for channel, (name, (of_first, of_second, divisor)) in enumerate(_DERIVED.items())
        if name.lower() not in named
    ]


def add_limb_leads(signals: Sequence[Signal]) -> tuple[list[Signal], list[int]]:
    """Return the signals followed by the derived ones, and the order that puts those after II."""
    groups = dict.fromkeys(signal.group for signal in signals)
    derived = {name: _derived([s for s in signals if s.group == name]) for name in groups}
    extended, order = list(signals), []
    for position, signal in enumerate(signals):
        order.append(position)
        if signal.name.lower() == "ii":
            added = derived.pop(signal.group, [])
            order += range(len(extended), len(extended) + len(added))
            extended += added
    return extended, order
