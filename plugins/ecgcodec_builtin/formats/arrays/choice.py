"""Choose the arrays of a file that are its signals."""

import re
from collections.abc import Sequence

from ecgcodec.errors import SourceError, UsageError
from ecgcodec_builtin.formats.arrays.facts import Facts
from ecgcodec_builtin.formats.arrays.layout import Array

_NO_SIGNAL = re.compile(
    r"t|tm|ts|(?:.*_)?(?:times?|timestamps?|ids?|idx|index|indices|labels?|ann|annotations?"
    r"|r?_?peaks?|nseq)(?:_(?:s|ms|sec))?",
    re.I,
)
_LEAD = re.compile(r"(?:lead[ _]?)?(?:i{1,3}|av[rlf]|v[1-9]r?|mlii)", re.I)
_LEAD_ORDER = ("i", "ii", "iii", "avr", "avl", "avf")
_LEAST_FRAMES = 32
# Beside an array this many times its size, a short one is labels or measurements.
_SMALL_SHARE, _SHORT_FRAMES = 50, 1000
_MOST_LISTED = 12


def choose(arrays: Sequence[Array], facts: Facts, wanted: str | None, shown: str) -> list[Array]:
    """Return the arrays that `wanted` names, or else those that alone can be the signals."""
    candidates = _candidates(arrays)
    if wanted is not None:
        by_path = {array.path: array for array in arrays}
        paths = [wanted] if wanted in by_path else wanted.split(",")
        paths = [_spelled(path.strip(), by_path) for path in paths]
        if unknown := [path for path in paths if path not in by_path]:
            listed = _listed(candidates or arrays)
            raise UsageError(f"{shown}: has no array {unknown[0]!r}; choose from: {listed}")
        return [by_path[path] for path in dict.fromkeys(paths)]
    if not candidates:
        advice = f"name one with --read array=NAME: {_listed(arrays)}" if arrays else "check it"
        raise SourceError(f"{shown}: has no array that is like a signal; {advice}")
    # OpenSignals says which sensor each channel has, and keeps summaries for drawing beside them.
    if sensors := [a for a in candidates if f"{a.path}/sensor" in facts and "/raw/" in a.path]:
        return sensors
    names = [array.path.rpartition("/")[2] for array in candidates]
    is_alike = len({(a.path.rpartition("/")[0], a.shape) for a in candidates}) == 1
    if len(candidates) == 1 or (is_alike and all(map(_LEAD.fullmatch, names))):
        return sorted(candidates, key=_lead_order)
    raise UsageError(
        f"{shown}: several arrays could be the signal: {_listed(candidates)}; choose one with "
        "--read array=NAME, or several with commas between them"
    )


def _candidates(arrays: Sequence[Array]) -> list[Array]:
    long = [
        array
        for array in arrays
        if array.size >= _LEAST_FRAMES <= max(array.shape)
        and sum(length > 1 for length in array.shape) <= 3
    ]
    long = [a for a in long if not _NO_SIGNAL.fullmatch(a.path.rpartition("/")[2])]
    long = [array for array in long if not array.path.startswith("annotations/")]
    largest = max(long, key=lambda array: array.size, default=None)
    if largest is None:  # An export names its samples, however few they are.
        return [array for array in arrays if array.path == "signal"]
    is_stack = sum(length > 1 for length in largest.shape) == 3
    return [
        array
        for array in long
        if array.size * _SMALL_SHARE > largest.size
        or not (
            max(array.shape) < _SHORT_FRAMES or (is_stack and max(array.shape) in largest.shape)
        )
    ]


def _spelled(path: str, known: dict[str, Array]) -> str:
    """Accept HDF5's "/ecg" and MATLAB's "ECG.data"."""
    return path if path in known else path.lstrip("/").replace(".", "/")


def _lead_order(array: Array) -> tuple[int, str]:
    name = re.sub(r"^lead[ _]?", "", array.path.rpartition("/")[2].lower())
    return _LEAD_ORDER.index(name) if name in _LEAD_ORDER else len(_LEAD_ORDER), name


def _listed(arrays: Sequence[Array]) -> str:
    largest = sorted(arrays, key=lambda array: -array.size)
    more = f" and {len(arrays) - _MOST_LISTED} more" if len(arrays) > _MOST_LISTED else ""
    return ", ".join(map(str, largest[:_MOST_LISTED])) + more
