"""Filter a recording or an array."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgcodec.analysis.filters.chain import Chain, Floats, batches, piece_at
from ecgcodec.analysis.filters.source import FilteredSource, run_edges
from ecgcodec.errors import InputError, UsageError, warn
from ecgcodec.recording import Kind, Recording, to_rate

Filters = str | Sequence[str]

_EXACT_IN_FLOAT = 2**53
_MOST_LEADS = 512  # More, and more than frames, is an array the wrong way round.


@overload
def apply_filters(source: Recording, filters: Filters) -> Recording: ...
@overload
def apply_filters(source: ArrayLike, filters: Filters, *, fs: float | Fraction) -> NDArray[Any]: ...
def apply_filters(
    source: Recording | ArrayLike, filters: Filters, *, fs: float | Fraction | None = None
) -> Recording | NDArray[Any]:
    """Return `source` after one filter, "name" or "name:key=value,key=value", or a list of them.

    A recording is filtered as it is read, in bounded memory. It keeps its scales, gaps, invalid
    samples and signals that are no ECG, and its history names each filter.

    An array is (frames,) or (frames, leads) at `fs` hertz, and comes back with the same shape
    and dtype. Samples that are not finite or are masked stay as they are.
    """
    chain = Chain.parse(filters)
    if isinstance(source, Recording):
        if fs is not None:
            raise UsageError("a recording has its own sampling rate; leave fs out")
        return _filter_recording(source, chain)
    if fs is None:
        raise UsageError("an array needs its sampling rate: give fs in hertz")
    return _filter_array(_as_samples(source), chain, float(to_rate(fs)))


def _filter_recording(recording: Recording, chain: Chain) -> Recording:
    signals = list(recording.signals)
    together: dict[tuple[Any, ...], list[int]] = {}
    for row, signal in enumerate(signals):
        if signal.kind is not Kind.OTHER:
            layout = (signal.group, signal.rate, tuple(signal.gaps), run_edges(signal))
            together.setdefault(layout, []).append(row)
    if not together:
        raise InputError(
            f"recording {recording.name!r} has no ECG signal to filter; "
            "to filter another kind, pass its samples as an array"
        )
    for fs in {signals[rows[0]].fs for rows in together.values()}:
        chain.check(fs)
    for rows in together.values():
        for batch in batches(rows, signals[rows[0]].stored, signals[rows[0]].fs):
            source = FilteredSource([signals[row] for row in batch], chain)
            for channel, row in enumerate(batch):
                signals[row] = replace(signals[row], source=source, channel=channel, first=0)
    return recording.replace(signals=signals, history=recording.history + chain.steps)


def _as_samples(source: ArrayLike) -> NDArray[Any]:
    try:
        samples = np.asanyarray(source)
    except ValueError as error:
        raise InputError(f"the samples are not an array ({error})") from None
    if samples.dtype.kind not in "iuf" or samples.ndim not in (1, 2):
        raise InputError(
            "give a recording, or integers or floats of shape (frames,) or (frames, leads), "
            f"not {samples.dtype} of shape {samples.shape}"
        )
    if samples.ndim == 2 and samples.shape[1] > max(len(samples), _MOST_LEADS):
        raise InputError(
            f"the samples have {samples.shape[1]} leads of {len(samples)} frames; "
            "if they are (leads, frames), transpose them"
        )
    return samples


def _filter_array(samples: NDArray[Any], chain: Chain, fs: float) -> NDArray[Any]:
    chain.check(fs)
    table = samples if samples.ndim == 2 else samples[:, None]
    original = np.ma.getdata(table)
    result, frames, clipped = np.array(original), len(table), False
    for batch in batches(range(table.shape[1]), frames, fs):
        leads, at = slice(batch[0], batch[-1] + 1), 0
        while at < frames:
            piece = piece_at(at, (0, frames), fs)
            values = np.array(original[piece.first : piece.last, leads].T, np.float64, order="C")
            values[np.ma.getmaskarray(table[piece.first : piece.last, leads]).T] = np.nan
            known = np.isfinite(values[:, piece.kept])
            filtered = chain.run(values, fs)[:, piece.kept]
            target = result[piece.start : piece.stop, leads].T
            clipped |= _store_as_dtype(filtered, known, target)
            at = piece.stop
    if clipped:
        warn(f"the filtered samples leave the range of {result.dtype} and are clipped; pass floats")
    result = result.reshape(samples.shape)
    if np.ma.isMaskedArray(samples):
        return np.ma.masked_array(result, np.ma.getmaskarray(samples).copy())
    return result


def _store_as_dtype(values: Floats, known: NDArray[np.bool_], target: NDArray[Any]) -> bool:
    """Round into `target` where `known`. Say whether any value had to be clipped."""
    if target.dtype.kind == "f":
        high = float(np.finfo(target.dtype).max)
        low = -high
    else:
        values, limits = np.rint(values), np.iinfo(target.dtype)
        low, high = max(limits.min, -_EXACT_IN_FLOAT), min(limits.max, _EXACT_IN_FLOAT)
    within = values.clip(low, high)
    np.copyto(target, within, casting="unsafe", where=known)
    return bool((known & (within != values)).any())
