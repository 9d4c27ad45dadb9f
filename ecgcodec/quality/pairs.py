"""Match the leads of two recordings, and read them on one scale."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError
from ecgcodec.recording import Recording, Segment, Signal, unit_factor
from ecgcodec.recording.windows import full_name

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Pairing:
    """Two recordings whose signals correspond one to one, in equal length and unit.

    `unmatched` names the signals that only one of them had.
    """

    original: Recording
    decoded: Recording
    unmatched: tuple[str, ...]


def pair_up(original: Recording, decoded: Recording) -> Pairing:
    """Match leads by name, or by position where no name is shared, as with a bare array."""
    for recording in (original, decoded):
        if not recording.signals:
            raise InputError(f"{recording.name!r} has no signals; name a file that holds samples")
    before, after = _by_name(original.signals), _by_name(decoded.signals)
    pairs = [(signal, after[key]) for key, signal in before.items() if key in after]
    unmatched = [
        full_name(signal, recording.signals[0].group)
        for recording, own, other in ((original, before, after), (decoded, after, before))
        for key, signal in own.items()
        if key not in other
    ]
    if not pairs and len(before) == len(after):
        pairs, unmatched = list(zip(original.signals, decoded.signals, strict=True)), []
    if not pairs:
        raise InputError(
            f"{original.name!r} and {decoded.name!r} have no lead in common among "
            f"{', '.join(unmatched)}; compare the same leads of both"
        )
    firsts, seconds = zip(*(_aligned(*pair) for pair in pairs), strict=True)
    return Pairing(
        original.replace(signals=firsts), decoded.replace(signals=seconds), tuple(unmatched)
    )


def _by_name(signals: Sequence[Signal]) -> dict[tuple[str, int], Signal]:
    seen: Counter[str] = Counter()
    named = {}
    for signal in signals:
        name = signal.name.strip().casefold()
        named[name, seen[name]] = signal
        seen[name] += 1
    return named


def _is_unscaled(signal: Signal) -> bool:
    return all((s.gain, s.baseline) == (1, 0) for s in signal.segments)


def _counts_of(bare: Signal, model: Signal) -> bool:
    """Tell whether `bare` is integers and nothing more, to be read on the scale of `model`.

    A scale without a unit is only the step of some floats, which says nothing of other numbers.
    """
    has_counts = bool(model.unit) or _is_unscaled(model)
    return has_counts and _is_unscaled(bare) and not bare.calibrated


def _aligned(first: Signal, second: Signal) -> tuple[Signal, Signal]:
    # Text formats round a rate, so rates that drift less than half a sample apart are one rate.
    length = max(first.length, second.length)
    if abs(second.rate / first.rate - 1) * max(length, 1000) >= 0.5:
        raise InputError(
            f"lead {first.name!r} has {first.fs:g} samples a second in one recording and "
            f"{second.fs:g} in the other; only equal rates can be compared"
        )
    if _counts_of(second, first):
        second = _scaled_like(second, first)
    elif _counts_of(first, second):
        first = _scaled_like(first, second)
    factor = unit_factor(first.unit, second.unit) if first.unit and second.unit else 1.0
    if factor is None:
        raise InputError(
            f"lead {first.name!r} is in {first.unit} in one recording and in {second.unit} in "
            "the other; only units that convert can be compared"
        )
    segments = tuple(replace(s, gain=s.gain * factor) for s in second.segments)
    shared = {name: getattr(first, name) for name in ("name", "rate", "unit", "group", "kind")}
    return replace(first, length=length), replace(
        second, segments=segments, length=length, **shared
    )


def _scaled_like(bare: Signal, model: Signal) -> Signal:
    """Read bare counts as the counts of the other recording."""
    scale = model.segments[0]
    if any((s.gain, s.baseline) != (scale.gain, scale.baseline) for s in model.segments):
        raise InputError(
            f"lead {model.name!r} has several gains in one recording and none in the other; "
            "compare a window within one segment"
        )

    def calibrated(segment: Segment) -> Segment:
        mark = scale.invalid if segment.invalid is None else segment.invalid
        return replace(segment, gain=scale.gain, baseline=scale.baseline, invalid=mark)

    segments = tuple(map(calibrated, bare.segments))
    return replace(bare, segments=segments, unit=model.unit, calibrated=model.calibrated)


def load_window(recording: Recording, start: float, stop: float) -> list[tuple[int, Signal]]:
    """Return each signal's first position in a window of seconds, and its samples there."""
    firsts = [int(np.ceil(start * signal.fs - 1e-6)) for signal in recording.signals]
    parts = [
        signal.window(first, int(np.ceil(stop * signal.fs - 1e-6)))
        for first, signal in zip(firsts, recording.signals, strict=True)
    ]
    return list(zip(firsts, Recording(parts).load().signals, strict=True))


def in_counts(values: Values, scales: Signal) -> Values:
    """Return physical values in the counts of a signal of the same length. Its gaps are NaN."""
    counts = np.full(len(values), np.nan)
    for segment in scales.segments:
        span = slice(segment.start, segment.stop)
        counts[span] = values[span] * segment.gain + segment.baseline
    # Undo the rounding of the way there and back, so that equal integers are equal.
    whole = np.rint(counts)
    return np.where(np.abs(counts - whole) <= 1e-9 + 1e-14 * np.abs(whole), whole, counts)
