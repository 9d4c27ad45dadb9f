"""Arrays as recordings, with the layout that gives back their shape and dtype."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgcodec.container import limits
from ecgcodec.container.extras import ARRAY_LAYOUT
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import InputError, LimitError, UsageError
from ecgcodec.recording import ArraySource, BytesBlob, Envelope, Recording, Segment, Signal, to_rate
from ecgcodec.recording.signal import INT32_MAX, INT32_MIN

# Unsigned values past int32 are stored less this, with the baseline moved to match.
BIAS = 1 << 31


class ArrayKeywords(TypedDict, total=False):
    """What an array does not say of itself. Each is one value, or one for each lead."""

    leads: str | Sequence[str] | None
    unit: str | Sequence[str] | None
    gain: float | Sequence[float] | None
    baseline: float | Sequence[float] | None
    invalid: int | None
    bits: int | None
    resolution: float | None


def array_recording(
    samples: ArrayLike, fs: float | None, **described: Unpack[ArrayKeywords]
) -> Recording:
    """Return the recording of a (frames,) or (frames, leads) array. Integers are not copied."""
    return plan_array(samples, fs, Settings(), described)[0]


def plan_array(
    samples: ArrayLike, fs: float | None, settings: Settings, described: ArrayKeywords
) -> tuple[Recording, Settings]:
    """Return an array's recording, and the settings that remain once any floats are rounded."""
    if fs is None:
        raise InputError("an array needs its sampling rate: give fs, in hertz")
    array, rest = _as_array(samples), dict[str, Any](described)
    resolution = rest.pop("resolution", None)
    if array.dtype.kind == "f":
        return _float_recording(array, fs, settings, resolution, rest)
    if resolution is not None:
        raise UsageError("integers need no resolution; to lose detail, give a bound")
    return _integer_recording(array, fs, **rest), settings


def _float_recording(
    array: NDArray[Any],
    fs: float,
    settings: Settings,
    resolution: float | None,
    described: dict[str, Any],
) -> tuple[Recording, Settings]:
    from ecgcodec.arrays import floats

    if described.get("invalid") is not None:
        raise UsageError("floats mark an invalid sample as NaN; leave invalid= out")
    table = array[np.newaxis] if array.ndim == 1 else array.T
    units = _units(described.get("unit"), len(table))
    are_counts = any(described.get(key) is not None for key in ("gain", "baseline"))
    if are_counts and (resolution is not None or not floats.are_whole(table)):
        raise UsageError(
            "gain and baseline describe whole counts, and these floats are values with a step of "
            "their own; leave them out, or give resolution= alone"
        )
    codes, history, settings = floats.code_leads(table, units, settings, resolution)
    counts = np.empty(table.shape, np.int32)
    for row, lead, code in zip(counts, table, codes, strict=True):
        row[:] = code.to_samples(lead)
    if described.get("bits") is None:
        described["bits"] = 8 * array.itemsize
    signals = []
    plain = _integer_recording(counts.T, fs, **described)
    for signal, code in zip(plain.signals, codes, strict=True):
        own = replace(signal.segments[0], invalid=code.invalid)
        signals.append(replace(signal, segments=(own if are_counts else code.segment(own.length),)))
    envelope = _layout_envelope(array, floats=floats.pack_codes(codes))
    return Recording(signals, history=history, envelope=envelope), settings


def _integer_recording(
    array: NDArray[Any],
    fs: float,
    *,
    leads: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
    gain: float | Sequence[float] | None = None,
    baseline: float | Sequence[float] | None = None,
    invalid: int | None = None,
    bits: int | None = None,
) -> Recording:
    table = array[np.newaxis] if array.ndim == 1 else array.T
    bias, low, high = _range_of(array)
    if bias:
        table = (table.astype(np.int64) - bias).astype(np.int32)
    if invalid is not None and not (
        hasattr(invalid, "__index__") and low <= int(invalid) - bias <= high
    ):
        raise InputError(f"the invalid value {invalid!r} is no {array.dtype.name} within 32 bits")
    if bits is not None and not (isinstance(bits, int | np.integer) and 1 <= bits <= 64):
        raise InputError(f"bits must be a whole number from 1 to 64, not {bits!r}")
    count, frames = table.shape
    names = [str(lead) for lead in range(count)] if leads is None else leads
    columns = zip(
        _each([names] if isinstance(names, str) else names, count, str, "leads"),
        _units(unit, count),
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
    return Recording(signals, envelope=_layout_envelope(array, biased=bias > 0))


def _layout_envelope(array: NDArray[Any], biased: bool = False, floats: bytes = b"") -> Envelope:
    layout = {"dimensions": array.ndim, "dtype": array.dtype.str, "biased": biased}
    return Envelope((), (BytesBlob(ARRAY_LAYOUT.pack(layout | {"floats": floats})),))


def _as_array(samples: ArrayLike) -> NDArray[Any]:
    if np.ma.is_masked(samples):
        raise InputError("a mask would be lost; fill it with a marker and name that as invalid=")
    try:
        array = np.asarray(samples)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"the samples are no array of numbers: {error}") from None
    if array.dtype.kind not in "iuf" or array.itemsize > 8:
        raise InputError(f"the samples are {array.dtype}; give integers or floats of up to 64 bits")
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
            return BIAS, INT32_MIN, INT32_MAX
        if least < INT32_MIN or most > INT32_MAX:
            raise InputError(f"the samples run from {least} to {most}, which does not fit 32 bits")
    return 0, max(kind.min, INT32_MIN), min(kind.max, INT32_MAX)


def _units(unit: Any, count: int) -> list[str]:
    absent = unit is None or (isinstance(unit, list | tuple) and not unit)
    return _each("" if absent else unit, count, str, "unit")


def _each(value: Any, count: int, kind: type, what: str) -> list[Any]:
    try:
        if isinstance(value, str) or not hasattr(value, "__iter__"):
            return [kind(value)] * count
        values = [kind(item) for item in value]
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} cannot be {value!r}") from None
    if len(values) != count:
        raise InputError(f"{what} has {len(values)} entries for {count} leads; give one for each")
    return values
