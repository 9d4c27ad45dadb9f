"""The leads that an analysis reads, from an array or a recording, in overlapping stretches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError, UsageError
from ecgcodec.recording import Kind, Recording, Signal, read_stored, to_rate, unit_factor
from ecgcodec.recording.tables import rows_by_count
from ecgcodec.recording.windows import find_leads, full_name

Values = NDArray[np.float64]
Frames = NDArray[np.int64]
Lead = str | int | None

_LOWEST_HZ = 50  # a QRS complex falls between the samples of anything slower
_MOST_LEADS = 512
_MARGIN_S = 45  # more than the default detector looks to either side
_LONG_GAP_S = 2 * _MARGIN_S
_LONGEST_S, _SHORTEST_S = 1900, 120
_STRETCH_SAMPLES = 4_000_000
_USUAL_LEADS = ("ii", "mlii", "lead ii", "ecg ii")


@dataclass(frozen=True)
class Stretch:
    """Samples from frame `first` on. Beats from `start` to `stop` are its own; the rest is margin.

    Invalid samples and gaps are bridged by straight lines, and False in `valid`.
    """

    samples: Values
    valid: NDArray[np.bool_]
    first: int
    start: int
    stop: int


@dataclass(frozen=True)
class Leads:
    """Leads of one rate, the one to measure first. `read` gives (leads, frames), NaN if missing."""

    read: Callable[[int, int], Values]
    count: int
    frames: int
    fs: float
    name: str = "0"
    unit: str = "counts"
    positions: tuple[int, ...] = ()
    """Where they are among a recording's signals."""
    long_gaps: Sequence[tuple[int, int]] = ()

    def runs(self) -> Iterator[tuple[int, int]]:
        """Yield the start and stop of what lies between the long gaps."""
        edges = [0, *chain.from_iterable(self.long_gaps), self.frames]
        return (run for run in zip(edges[::2], edges[1::2], strict=True) if run[0] < run[1])

    def stretches(self) -> Iterator[Stretch]:
        """Cover each run with stretches of equal length, none much above 32 MB."""
        longest = np.clip(
            _STRETCH_SAMPLES / self.count, _SHORTEST_S * self.fs, _LONGEST_S * self.fs
        )
        margin = int(_MARGIN_S * self.fs)
        for begin, end in self.runs():
            pieces = -(-(end - begin) // int(longest))
            for start, stop in pairwise(
                begin + (end - begin) * i // pieces for i in range(pieces + 1)
            ):
                first = max(start - margin, begin)
                samples = self.read(first, min(stop + margin, end))
                yield Stretch(samples, bridge_gaps(samples), first, start, stop)


def bridge_gaps(samples: Values) -> NDArray[np.bool_]:
    """Draw straight lines across missing samples, in place, and return which were there."""
    valid = np.isfinite(samples)
    for row in np.flatnonzero(~valid.all(1)):
        known, everywhere = np.flatnonzero(valid[row]), np.arange(samples.shape[1])
        samples[row] = np.interp(everywhere, known, samples[row, known]) if len(known) else 0
    return valid


def _long_gaps(signals: Sequence[Signal]) -> list[tuple[int, int]]:
    """Return where no lead has a sample, for so long that neither side helps to read the other."""
    frames, gaps, end = signals[0].length, [], 0
    spans = {(s.start, s.stop) for signal in signals for s in signal.segments if s.length}
    for start, stop in [*sorted(spans), (frames, frames)]:
        if min(start, frames) - end > _LONG_GAP_S * signals[0].fs:
            gaps.append((end, min(start, frames)))
        end = max(end, stop)
    return gaps


def leads_of(source: Any, fs: float | None, lead: Lead) -> Leads:
    """Return the ECG leads of a recording, or the columns of an array, with `lead` first."""
    if isinstance(source, Recording):
        if fs is not None:
            raise UsageError("a recording knows its own rate; leave fs out")
        leads = _of_recording(source, lead)
    else:
        leads = _of_array(source, fs, lead)
    if leads.fs < _LOWEST_HZ:
        raise InputError(
            f"lead {leads.name} has {leads.fs:g} samples a second; finding beats takes at least "
            f"{_LOWEST_HZ}. Check the rate, or choose another lead"
        )
    return leads


def usual_lead(recording: Recording) -> int | None:
    """Return the position of lead II, else of the first ECG, else of what may be one."""
    for kind in (Kind.ECG, Kind.UNKNOWN):
        fit = [(i, s) for i, s in enumerate(recording.signals) if s.kind is kind]
        fit = [(i, s) for i, s in fit if s.fs >= _LOWEST_HZ]
        for i, signal in fit:
            if signal.group == fit[0][1].group and signal.name.strip().lower() in _USUAL_LEADS:
                return i
        if fit:
            return fit[0][0]
    return None


def _of_recording(recording: Recording, lead: Lead) -> Leads:
    position = usual_lead(recording) if lead is None else find_leads(recording.signals, [lead])[0]
    if position is None:
        names = ", ".join(signal.name for signal in recording.signals) or "none"
        raise InputError(
            f"recording {recording.name!r} has no ECG of {_LOWEST_HZ} Hz or more; "
            f"name the lead to use. Its leads are: {names}"
        )
    main = recording.signals[position]
    positions = [position] + [
        i
        for i, s in enumerate(recording.signals)
        if i != position and s.kind is main.kind is not Kind.OTHER
        if (s.rate, s.group) == (main.rate, main.group)
    ]
    signals = [recording.signals[i] for i in positions]
    unit = "mV" if unit_factor(main.unit, "mV") else main.unit or "counts"
    if main.unit and not main.calibrated:
        unit = "units"  # The gain is only the format's default.
    return Leads(
        lambda start, stop: _read_millivolts(signals, start, stop),
        len(signals),
        main.length,
        main.fs,
        full_name(main, recording.signals[0].group),
        unit,
        tuple(positions),
        _long_gaps(signals),
    )


def _read_millivolts(signals: list[Signal], start: int, stop: int) -> Values:
    parts = [signal.window(start, stop) for signal in signals]
    values = np.full((len(parts), stop - start), np.nan)
    for rows in rows_by_count(parts):
        together = read_stored([parts[row] for row in rows], 0, parts[rows[0]].stored)
        for row, stored in zip(rows, together, strict=True):
            part = parts[row]
            values[row, : part.length] = part.to_physical(stored)
            values[row] *= unit_factor(part.unit, "mV") or 1.0
    return values


def _of_array(source: Any, fs: float | None, lead: Lead) -> Leads:
    try:
        table = source if np.ma.isMaskedArray(source) else np.asarray(source)
    except ValueError:
        raise InputError("the samples must be a rectangular array, (frames, leads)") from None
    if table.dtype.kind not in "iuf" or table.ndim not in (1, 2):
        raise InputError(
            "the samples must be a recording, or numbers of shape (frames,) or (frames, leads), "
            f"not {table.dtype} of shape {table.shape}; read a file with ecgcodec.read"
        )
    if fs is None:
        raise UsageError("an array needs its sampling rate in hertz, such as fs=360")
    table = table[:, None] if table.ndim == 1 else table
    frames, count = table.shape
    if not 0 < count <= _MOST_LEADS:
        raise InputError(
            f"the samples have {count} leads of {frames} frames; the shape must be (frames, leads)"
        )
    main = 0 if lead is None else lead
    if isinstance(main, str) or main not in range(count):
        raise InputError(f"there is no lead {lead!r}; an array's leads are 0 to {count - 1}")
    order = [int(main), *(column for column in range(count) if column != main)]

    def read(start: int, stop: int) -> Values:
        values = np.array([table[start:stop, column] for column in order], np.float64)
        if np.ma.isMaskedArray(table):
            values[np.ma.getmaskarray(table[start:stop]).T[order]] = np.nan
        return values

    return Leads(read, count, frames, float(to_rate(fs)), str(main))
