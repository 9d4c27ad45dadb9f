"""What the formats that are plain tables of values have in common, mostly for export."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError, warn
from ecgcodec.recording import Recording, Signal
from ecgcodec_builtin.formats.shared.fields import unique_name
from ecgcodec_builtin.formats.shared.gaps import Indices, SegmentIndex

_PIECE_VALUES = 1 << 18


def split(
    recording: Recording, name: str, *, by_rate: bool = True
) -> list[tuple[str, list[Signal]]]:
    """Give each group, and each rate in it, a file's stem. The first keeps `name`."""
    if not recording.signals:
        raise InputError(f"recording {recording.name!r} has no signals to export")
    tables: dict[tuple[str, float], list[Signal]] = {}
    for signal in recording.signals:
        tables.setdefault((signal.group, signal.fs if by_rate else 0), []).append(signal)
    first = next(iter(tables))
    # A window of a rhythm strip mostly lies beyond the end of its median beats.
    tables = {k: v for k, v in tables.items() if k == first or any(s.length for s in v)}
    (first_group, _), *others = tables
    stems = [name]
    for group, fs in others:
        words = [re.sub(r"\W+", "_", group)[:40]] if group != first_group else []
        if sum(other == group for other, _ in tables) > 1:
            words.append(f"{fs:g}Hz")
        stems.append(unique_name("_".join([name, *words]), stems))
    if others:
        warn(f"{name}: other groups or rates of signals go to {', '.join(stems[1:])}")
    return list(zip(stems, tables.values(), strict=True))


def physical_pieces(
    signals: Sequence[Signal], spans: Sequence[range]
) -> Iterator[tuple[Indices, NDArray[np.float64]]]:
    """Yield the positions in `spans`, and the (frames, leads) values there, or NaN."""
    indexes = [SegmentIndex(signal) for signal in signals]
    scales = [
        np.array([(s.gain, s.baseline, s.invalid) for s in signal.segments], np.float64).T
        for signal in signals
    ]
    firsts = np.cumsum([0, *map(len, spans)])
    shifts = np.array([span.start for span in spans]) - firsts[:-1]
    step = max(_PIECE_VALUES // len(signals), 1)
    for start in range(0, firsts[-1], step):
        rows = np.arange(start, min(start + step, firsts[-1]))
        positions = rows + shifts[np.searchsorted(firsts, rows, "right") - 1]
        values = np.empty((len(rows), len(signals)))
        for column, index, scale in zip(values.T, indexes, scales, strict=True):
            samples, segments, present = index.find(positions)
            gain, baseline, invalid = scale[:, segments]
            is_valid = present & (samples != invalid)
            column[:] = np.where(is_valid, (samples - baseline) / gain, np.nan)
        yield positions, values


def array_shape(recording: Recording, signals: Sequence[Signal]) -> tuple[int, ...]:
    """Return (frames, leads), after the number of records if the recording is a stack."""
    length, frames = max(signal.length for signal in signals), recording.record_frames
    is_stack = frames and not length % frames
    return (length // frames, frames, len(signals)) if is_stack else (length, len(signals))


def warn_of_losses(recording: Recording, target: str, *always: str) -> None:
    """Say what a plain table leaves out."""
    lags = any(segment.lag for signal in recording.signals for segment in signal.segments)
    held = {
        "start time": recording.start_time is not None,
        "comments": recording.comments,
        "annotations": recording.annotations,
        "note of lossy compression or filtering": recording.history,
        "fractions of a sample in its gaps": lags,
    }
    if lost := [*always, *(what for what, present in held.items() if present)]:
        warn(
            f"{recording.name or 'the recording'}: {target} has no place for its {', '.join(lost)}"
        )


def warn_of_rounding(shown: str, names: Sequence[str]) -> None:
    listed = ", ".join(names) if len(names) < 5 else f"{names[0]} and {len(names) - 1} more leads"
    warn(
        f"{shown}: the values of {listed} have no common step and are read rounded to "
        "nine digits; a lossless encode keeps the file whole"
    )
