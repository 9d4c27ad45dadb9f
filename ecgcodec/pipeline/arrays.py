"""Arrays as recordings, and back to the same shape and dtype (spec/format.md, "Arrays")."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
from construct import Struct
from numpy.typing import ArrayLike, NDArray

from ecgcodec.container import limits
from ecgcodec.container.fields import Data, Text, Uint, parse, whole
from ecgcodec.container.header import Extra
from ecgcodec.errors import DamagedError, InputError, LimitError, located
from ecgcodec.pipeline.block_source import allocate
from ecgcodec.pipeline.stored import StoredFile
from ecgcodec.recording import ArraySource, BytesBlob, Envelope, Recording, Segment, Signal, to_rate
from ecgcodec.recording.signal import INT32_MAX, INT32_MIN

_LAYOUT = whole(Struct("dimensions" / Uint, "dtype" / Text, "biased" / Uint, "floats" / Data))
_INTEGER_TYPES = {np.dtype(f"{o}{k}{n}").str for o in "<>" for k in "iu" for n in (1, 2, 4, 8)}
# Unsigned values past int32 are stored less this, with the baseline moved to match.
_BIAS = 1 << 31


class ArrayKeywords(TypedDict, total=False):
    """What an array does not say of itself. Each is one value, or one for each lead."""

    leads: str | Sequence[str] | None
    unit: str | Sequence[str] | None
    gain: float | Sequence[float] | None
    baseline: float | Sequence[float] | None
    invalid: int | None
    bits: int | None


def array_recording(
    samples: ArrayLike,
    fs: float | None,
    *,
    leads: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
    gain: float | Sequence[float] | None = None,
    baseline: float | Sequence[float] | None = None,
    invalid: int | None = None,
    bits: int | None = None,
) -> Recording:
    """Return the recording of a (frames,) or (frames, leads) array, without copying it."""
    if fs is None:
        raise InputError("an array needs its sampling rate: give fs, in hertz")
    array = _as_array(samples)
    table = array[np.newaxis] if array.ndim == 1 else array.T
    bias, low, high = _range_of(array)
    if bias:
        table = (table.astype(np.int64) - bias).astype(np.int32)
    if invalid is not None and not (
        hasattr(invalid, "__index__") and low <= invalid - bias <= high
    ):
        raise InputError(f"the invalid value {invalid!r} is no {array.dtype.name} within 32 bits")
    if bits is not None and not (isinstance(bits, int | np.integer) and 1 <= bits <= 64):
        raise InputError(f"bits must be a whole number from 1 to 64, not {bits!r}")
    count, frames = table.shape
    names = [str(lead) for lead in range(count)] if leads is None else leads
    columns = zip(
        _each([names] if isinstance(names, str) else names, count, str, "leads"),
        _each(unit or "", count, str, "unit"),
        _each(1 if gain is None else gain, count, float, "gain"),
        _each(0 if baseline is None else baseline, count, float, "baseline"),
        strict=True,
    )
    source, rate = ArraySource(table), to_rate(fs)
    mark = None if invalid is None else int(invalid) - bias
    signals = [
        Signal(
            name=name,
            rate=rate,
            segments=(Segment(0, frames, lead_gain, lead_baseline - bias, mark, low, high),),
            source=source,
            channel=channel,
            unit=lead_unit,
            bits=int(bits or 8 * array.itemsize),
            calibrated=bool(lead_unit),
        )
        for channel, (name, lead_unit, lead_gain, lead_baseline) in enumerate(columns)
    ]
    layout = {"dimensions": array.ndim, "dtype": array.dtype.str, "biased": bias > 0, "floats": b""}
    return Recording(signals, envelope=Envelope((), (BytesBlob(_LAYOUT.build(layout)),)))


def _as_array(samples: ArrayLike) -> NDArray[Any]:
    if np.ma.is_masked(samples):
        raise InputError("a mask would be lost; fill it with a marker and name that as invalid=")
    try:
        array = np.asarray(samples)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"the samples are no array of numbers: {error}") from None
    if array.dtype.kind not in "iu":
        raise InputError(f"the samples are {array.dtype}, not integers; give the ADC's counts")
    if array.ndim not in (1, 2) or array.shape[1:] == (0,):
        raise InputError(f"the samples must be (frames,) or (frames, leads), not {array.shape}")
    if array.ndim == 2 and array.shape[1] > limits.SIGNALS:
        raise LimitError(
            f"the shape {array.shape} means more leads than the limit of {limits.SIGNALS:,}; "
            "if it is (leads, frames), transpose it"
        )
    return array


def _range_of(array: NDArray[Any]) -> tuple[int, int, int]:
    """Return the bias, and the range that stored values may take."""
    kind = np.iinfo(array.dtype)
    if kind.max > INT32_MAX and array.size:
        least, most = int(array.min()), int(array.max())
        if least >= 0 and INT32_MAX < most < 2**32:
            return _BIAS, INT32_MIN, INT32_MAX
        if least < INT32_MIN or most > INT32_MAX:
            raise InputError(f"the samples run from {least} to {most}, which does not fit 32 bits")
    return 0, max(kind.min, INT32_MIN), min(kind.max, INT32_MAX)


def _each(value: Any, count: int, kind: type, what: str) -> list[Any]:
    try:
        if isinstance(value, str) or not hasattr(value, "__iter__"):
            return [kind(value)] * count
        values = [kind(item) for item in value]
    except (TypeError, ValueError):
        raise InputError(f"{what} cannot be {value!r}") from None
    if len(values) != count:
        raise InputError(f"{what} has {len(values)} entries for {count} leads; give one for each")
    return values


def stored_array(stored: StoredFile) -> NDArray[Any]:
    """Return the array that was compressed or, of any other recording, its `digital`."""
    header = stored.container.header
    with located(stored.name):
        if Extra.ARRAY not in header.extras:
            if any(
                s.gaps and all(p.invalid is None for p in s.segments) for s in stored.bare.signals
            ):
                raise InputError("has gaps, which an array cannot show; use ecgcodec.read")
            return np.array(stored.bare.digital)
        layout = parse(_LAYOUT, header.extras[Extra.ARRAY], "the array's layout")
        lengths = {size for lead in header.leads for size in (lead.length, lead.stored)}
        shaped = layout.dimensions == 2 or (layout.dimensions, len(header.leads)) == (1, 1)
        if layout.dtype not in _INTEGER_TYPES or len(lengths) != 1 or not shaped or layout.floats:
            raise DamagedError("the array's layout does not fit its signals; restore a backup")
        array = allocate((lengths.pop(), len(header.leads)), np.dtype(layout.dtype))
        stored.source.read_into(array.T, range(len(header.leads)), 0)
    if layout.biased and array.itemsize >= 4:
        array += array.dtype.type(_BIAS) if array.dtype.kind == "u" or array.itemsize == 8 else 0
    return array[:, 0] if layout.dimensions == 1 else array
