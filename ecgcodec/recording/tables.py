"""Signals of one rate, side by side as a read-only (frames, leads) array."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording.signal import Signal, frozen, read_stored
from ecgcodec.recording.sources import Samples


def digital_table(signals: Sequence[Signal]) -> Samples:
    if not _unbroken(signals):
        return _table(signals, Signal.to_digital, np.int32)
    return frozen(_across(read_stored(signals, 0, signals[0].length), np.int32))


def physical_table(signals: Sequence[Signal]) -> NDArray[np.float64]:
    frames = signals[0].length
    if not _unbroken(signals):
        return _table(signals, Signal.to_physical, np.float64)
    stored, segments = read_stored(signals, 0, frames), [s.segments[0] for s in signals]
    baselines, gains = np.array([(s.baseline, s.gain) for s in segments], np.float64).T
    table = _across(stored, np.float64)
    if baselines.any():
        table -= baselines
    table /= gains[0] if (gains == gains[0]).all() else gains
    low, high = (stored.min(), stored.max()) if frames else (0, -1)
    for lead, segment in enumerate(segments):
        if segment.invalid is not None and low <= segment.invalid <= high:
            table[stored[lead] == segment.invalid, lead] = np.nan
    return frozen(table)


def _unbroken(signals: Sequence[Signal]) -> bool:
    """Without gaps all leads convert at once, which halves the time of a short record."""
    frames = signals[0].length
    return all(s.segments[0].length == s.length == frames for s in signals)


def _across(stored: Samples, dtype: type[np.generic]) -> NDArray[Any]:
    if len(stored) >= 8:
        return np.array(stored.T, dtype, order="C")
    # numpy transposes a narrow array several times more slowly than this.
    return np.stack(list(stored), axis=1, dtype=dtype)


def rows_by_count(signals: Sequence[Signal]) -> Iterable[list[int]]:
    """Group the positions of signals that have equally many samples, to read them together."""
    rows: dict[int, list[int]] = {}
    for row, signal in enumerate(signals):
        rows.setdefault(signal.stored, []).append(row)
    return rows.values()


def _table(
    signals: Sequence[Signal],
    lay_out: Callable[[Signal, Samples], NDArray[Any]],
    dtype: type[np.generic],
) -> NDArray[Any]:
    """A signal that is shorter than the others ends in a gap."""
    frames = max(signal.length for signal in signals)
    signals = [s if s.length == frames else dataclasses.replace(s, length=frames) for s in signals]
    columns: dict[int, NDArray[Any]] = {}
    for rows in rows_by_count(signals):
        stored = read_stored([signals[row] for row in rows], 0, signals[rows[0]].stored)
        for row, values in zip(rows, stored, strict=True):
            columns[row] = lay_out(signals[row], values)
    table = np.empty((frames, len(signals)), dtype)
    for row, values in columns.items():
        table[:, row] = values
    return frozen(table)
