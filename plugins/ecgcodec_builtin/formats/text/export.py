"""Write any recording as CSV: a column of seconds, then each lead's physical values."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Recording, Signal
from ecgcodec_builtin.formats.shared import gaps, tables

# More than a step times a count has, and few enough that no other value is so short by chance.
_DIGITS = 12


def export(recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
    tables.warn_of_losses(recording, "CSV")
    for stem, signals in tables.split(recording, name):
        yield f"{stem}.csv", _table(signals)


def _label(signal: Signal) -> str:
    label = " ".join((f"{signal.name} ({signal.unit})" if signal.unit else signal.name).split())
    # A spreadsheet runs what starts with = + - or @, and reads 1-2 as a date, unless told not to.
    is_text = label[:1].isalpha() and label.lower() not in ("true", "false")
    return label if is_text else f"'{label}"


def _heading(signals: Sequence[Signal]) -> bytes:
    labels, line = ["time (s)", *map(_label, signals)], io.StringIO()
    # Other locales split at semicolons, and would find a formula after one.
    labels = [re.sub(r";(?= *[-+=@])", ";'", label) for label in labels]
    csv.writer(line, lineterminator="\n").writerow(labels)
    text = line.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")


def _time_places(rate: Fraction) -> int:
    """Return the decimals that write every time exactly, or else to a nanosecond."""
    return next((places for places in range(1, 9) if (10**places / rate).denominator == 1), 9)


def _cells(values: NDArray[np.float64], offset: float) -> list[str]:
    """Write values as briefly as can be. `offset` is the largest value of a baseline."""
    levels, indices = np.unique(values + 0.0, return_inverse=True)
    finite = levels[np.isfinite(levels)]
    # A step such as 4.88 is stored as its reciprocal, whose rounding must not show.
    reach = max(float(np.abs(finite).max(initial=0)), offset)
    if 1e-10 < reach < 1e10:
        places = _DIGITS - math.ceil(math.log10(reach))
        if (np.abs(finite.round(places) - finite) <= 4 * np.spacing(reach)).all():
            levels = levels.round(places) + 0.0
    words = np.array([repr(level) for level in levels.tolist()], object)
    words[np.isnan(levels)] = ""
    return list(words[indices])


def _rows(signals: Sequence[Signal]) -> list[range]:
    """Gaps are rows of empty cells, unless those would outnumber the rest."""
    frames = max(signal.length for signal in signals)
    filled = gaps.filled_spans(signals, [1] * len(signals))
    return filled if frames > 2 * sum(map(len, filled)) else [range(frames)]


def _table(signals: Sequence[Signal]) -> Iterator[bytes]:
    yield _heading(signals)
    pattern = f"{{:.{_time_places(signals[0].rate)}f}}".format
    offsets = [max(abs(s.baseline / s.gain) for s in signal.segments) for signal in signals]
    for positions, values in tables.physical_pieces(signals, _rows(signals)):
        times = positions / signals[0].fs
        rows = zip(map(pattern, times.tolist()), *map(_cells, values.T, offsets), strict=True)
        yield "\n".join(map(",".join, rows)).encode() + b"\n"
