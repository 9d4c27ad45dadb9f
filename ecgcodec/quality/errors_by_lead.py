"""Measure each lead's error, a bounded stretch at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ecgcodec.analysis.leads import Frames
from ecgcodec.quality.pairs import Pairing, Values, in_counts, load_window
from ecgcodec.recording import Kind, Signal
from ecgcodec.recording.windows import full_name
from ecgcodec.toolkit.measures import Distortion, distortion

WORST_SECONDS = 10
# A beat reaches from before its P wave to after its T wave at usual heart rates.
BEAT_BEFORE_S, BEAT_AFTER_S = 0.25, 0.45

_STRETCH_SAMPLES = 2_000_000
_LONG_GAP_S = 60
_MOST_BINS = 1 << 20
_CURVE_POINTS = 600


@dataclass(frozen=True)
class Stretch:
    """The error within some seconds of a lead, in the lead's unit."""

    start_s: float
    stop_s: float
    rms: float
    max_error: float


@dataclass(frozen=True)
class LeadComparison:
    """The error over the `samples` that are valid in both recordings.

    `rms` and `max_error` are in `unit`, the original's; `prd` and `prdn` in percent; `snr` and
    `snrn` in decibels. `mismatched` counts samples that are valid in only one of the two.
    `worst_beat` is None without beats, and both `worst_*` are None without an error.
    """

    name: str
    unit: str
    samples: int
    mismatched: int
    prd: float
    prdn: float
    rms: float
    max_error: float
    rms_counts: float
    max_error_counts: float
    snr: float
    snrn: float
    worst_ten_seconds: Stretch | None
    worst_beat: Stretch | None
    over_time: tuple[Stretch, ...] = field(repr=False)


class _Tally:
    """One lead's sums so far: in all, and in bins of whole seconds."""

    def __init__(self, signal: Signal, bin_s: int, beats_s: Values) -> None:
        self.signal, self.bin_s = signal, bin_s
        self.beats_s = beats_s if signal.kind is not Kind.OTHER else beats_s[:0]
        self.counts, self.physical, self.mismatched = Distortion(), Distortion(), 0
        bins = math.ceil(signal.length / signal.fs / bin_s) + 1
        self.squares, self.valid, self.largest = np.zeros((3, bins))
        self.worst_beat: Stretch | None = None

    def add(self, first: int, before: Signal, after: Signal, start: int, stop: int) -> None:
        """Add the seconds from `start` to `stop`, given those and a margin around them."""
        fs, original, decoded = self.signal.fs, before.physical, after.physical
        was, now = in_counts(original, before), in_counts(decoded, before)
        errors = np.where(was == now, 0.0, decoded - original)
        seconds = np.arange(start, stop + 1, self.bin_s)
        edges = np.clip(np.ceil(seconds * fs - 1e-6).astype(np.int64) - first, 0, len(errors))
        own = slice(edges[0], edges[-1])
        self.mismatched += int((np.isnan(original[own]) != np.isnan(decoded[own])).sum())
        self.counts += distortion(was[own], now[own])
        self.physical += distortion(original[own], original[own] + errors[own])
        bins = slice(start // self.bin_s, stop // self.bin_s)
        room = len(self.squares[bins])
        sums = _sums(errors, edges[:-1][:room], edges[1:][:room])
        self.squares[bins], self.valid[bins], self.largest[bins] = sums
        beats_s = self.beats_s[(self.beats_s >= start) & (self.beats_s < stop)]
        if len(beats_s):
            self._add_beats(errors, beats_s, first)

    def _add_beats(self, errors: Values, beats_s: Values, first: int) -> None:
        fs = self.signal.fs
        starts, stops = (
            np.clip(np.rint((beats_s + lag) * fs).astype(np.int64) - first, 0, len(errors))
            for lag in (-BEAT_BEFORE_S, BEAT_AFTER_S)
        )
        squares, valid, largest = _sums(errors, starts, stops)
        rms = np.sqrt(squares / np.maximum(valid, 1))
        worst = int(rms.argmax())
        if rms[worst] > (self.worst_beat.rms if self.worst_beat else 0):
            start_s, stop_s = (float((first + edge[worst]) / fs) for edge in (starts, stops))
            self.worst_beat = Stretch(start_s, stop_s, float(rms[worst]), float(largest[worst]))

    def _stretch(self, first: int, bins: int) -> Stretch:
        span, duration = slice(first, first + bins), self.signal.length / self.signal.fs
        rms = math.sqrt(self.squares[span].sum() / max(self.valid[span].sum(), 1))
        stop = min(float((first + bins) * self.bin_s), duration)
        return Stretch(float(first * self.bin_s), stop, rms, float(self.largest[span].max()))

    def result(self, usual_group: str) -> LeadComparison:
        signal, counts, physical = self.signal, self.counts, self.physical
        bins = len(self.squares) - 1
        worst = None
        if physical.squared_error:
            width = min(math.ceil(WORST_SECONDS / self.bin_s), bins)
            energies = np.convolve(self.squares[:bins], np.ones(width), "valid")
            worst = self._stretch(int(energies.argmax()), width)
        step = max(math.ceil(bins / _CURVE_POINTS), 1)
        return LeadComparison(
            name=full_name(signal, usual_group),
            unit=signal.unit if signal.calibrated else "",
            samples=counts.count,
            mismatched=self.mismatched,
            prd=counts.prd,
            prdn=physical.prdn,
            rms=physical.rms,
            max_error=physical.max_error,
            rms_counts=counts.rms,
            max_error_counts=counts.max_error,
            snr=counts.snr,
            snrn=physical.snrn,
            worst_ten_seconds=worst,
            worst_beat=self.worst_beat,
            over_time=tuple(self._stretch(first, step) for first in range(0, bins, step)),
        )


def _sums(errors: Values, starts: Frames, stops: Frames) -> tuple[Values, Values, Values]:
    """Return the squared error, valid samples and largest error of spans that may overlap."""
    valid = np.append(~np.isnan(errors), False)
    sizes = np.where(valid, np.abs(np.append(errors, 0)), 0)
    edges, filled = np.column_stack([starts, stops]).ravel(), stops > starts
    return (
        np.add.reduceat(sizes**2, edges)[::2] * filled,
        np.add.reduceat(valid, edges, dtype=np.float64)[::2] * filled,
        np.maximum.reduceat(sizes, edges)[::2] * filled,
    )


def _filled_spans(pairing: Pairing, longest_s: int, bin_s: int) -> Iterator[tuple[int, int]]:
    """Yield spans of whole bins, in seconds, that cover every sample and skip the long gaps."""
    spans = {
        (int(s.start / signal.rate / bin_s), math.ceil(s.stop / signal.rate / bin_s))
        for signal in (*pairing.original.signals, *pairing.decoded.signals)
        for s in signal.segments
        if s.length
    }
    runs: list[list[int]] = []
    for first, last in sorted(spans):
        if runs and (first - runs[-1][1]) * bin_s <= _LONG_GAP_S:
            runs[-1][1] = max(runs[-1][1], last)
        else:
            runs.append([first, last])
    for first, last in runs:
        for start in range(first * bin_s, last * bin_s, longest_s):
            yield start, min(start + longest_s, last * bin_s)


def errors_by_lead(pairing: Pairing, beats_s: Values, group: str) -> tuple[LeadComparison, ...]:
    """Compare each pair of leads. `beats_s` are the times of the beats in the leads of `group`."""
    signals, duration = pairing.original.signals, pairing.original.duration
    bin_s = max(math.ceil(duration * len(signals) / _MOST_BINS), 1)
    tallies = [_Tally(s, bin_s, beats_s if s.group == group else beats_s[:0]) for s in signals]
    step = bin_s * math.ceil(_STRETCH_SAMPLES / sum(s.fs for s in signals) / bin_s)
    for start, stop in _filled_spans(pairing, step, bin_s):
        window = max(start - 1, 0), stop + 1
        before, after = (
            load_window(pairing.original, *window),
            load_window(pairing.decoded, *window),
        )
        for tally in tallies:
            # Popped, so that each lead's floats are freed before the next one's are made.
            (first, was), (_, now) = before.pop(0), after.pop(0)
            if was.stored or now.stored:
                tally.add(first, was, now, start, stop)
    return tuple(tally.result(signals[0].group) for tally in tallies)
