"""Recordings as other libraries' objects, and back."""

import datetime as dt
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError
from ecgcodec.extras import require_extra
from ecgcodec.recording.labels import to_rate
from ecgcodec.recording.signal import INT32_MAX, INT32_MIN, Segment, Signal
from ecgcodec.recording.sources import ArraySource

# The width of each WFDB storage format. Its lowest value marks an invalid sample.
_WFDB_BITS = {"80": 8, "508": 8, "310": 10, "311": 10, "212": 12, "24": 24, "524": 24, "32": 32}
_WFDB_BITS |= dict.fromkeys(("16", "61", "160", "516"), 16)


def _extra(name: str) -> Any:
    require_extra(name, "this")
    return import_module(name)


def to_pandas(signals: Sequence[Signal], physical: NDArray[np.float64]) -> Any:
    pandas = _extra("pandas")
    index = pandas.Index(max(signals, key=lambda signal: signal.length).times, name="seconds")
    frame = pandas.DataFrame(physical.copy(), index, [signal.name for signal in signals])
    frame.attrs = {"fs": signals[0].fs, "units": [signal.unit for signal in signals]}
    return frame


def to_wfdb(
    signals: Sequence[Signal], name: str, start: dt.datetime | dt.time | None, comments: list[str]
) -> Any:
    wfdb = _extra("wfdb")
    slowest = min((signal.rate for signal in signals), default=1)
    per_frame = [signal.rate / slowest for signal in signals]
    lengths = {signal.length / count for signal, count in zip(signals, per_frame, strict=True)}
    if len(lengths) != 1 or any(value.denominator != 1 for value in (*per_frame, *lengths)):
        raise InputError("these signals do not fill whole WFDB frames; choose leads of one rate")
    if any(signal.baseline % 1 for signal in signals):
        raise InputError("a wfdb.Record has whole baselines; use ecgcodec.export(..., 'wfdb')")
    missing = [signal.digital == signal.invalid for signal in signals]
    largest = max(
        int(np.abs(signal.digital[~mask], dtype=np.int64).max(initial=0))
        for signal, mask in zip(signals, missing, strict=True)
    )
    if largest > INT32_MAX:
        raise InputError("a sample is -2**31, which WFDB reads as missing; use `digital`")
    marks = {signal.invalid for signal in signals}
    storage = next(
        name
        for name in ("212", "16", "24", "32")
        if largest < 1 << _WFDB_BITS[name] - 1 and (name != "212" or marks == {-2048})
    )
    rows = [
        np.where(mask, -(1 << _WFDB_BITS[storage] - 1), signal.digital.astype(np.int64))
        for signal, mask in zip(signals, missing, strict=True)
    ]
    even, count = max(per_frame) == 1, len(signals)
    return wfdb.Record(
        record_name=name,
        n_sig=count,
        fs=float(slowest) if slowest % 1 else int(slowest),
        sig_len=int(lengths.pop()),
        d_signal=np.stack(rows, axis=1) if even else None,
        e_d_signal=None if even else rows,
        samps_per_frame=[int(value) for value in per_frame],
        file_name=[f"{name}.dat"] * count,
        fmt=[storage] * count,
        adc_gain=[signal.gain for signal in signals],
        baseline=[int(signal.baseline) for signal in signals],
        units=[signal.unit or "NU" for signal in signals],
        sig_name=[signal.name for signal in signals],
        adc_res=[min(signal.bits, _WFDB_BITS[storage]) for signal in signals],
        adc_zero=[0] * count,
        init_value=[int(row[0]) if len(row) else 0 for row in rows],
        checksum=[int(row.sum() % 65536) for row in rows],
        block_size=[0] * count,
        base_time=start.time() if isinstance(start, dt.datetime) else start,
        base_date=start.date() if isinstance(start, dt.datetime) else None,
        comments=comments,
    )


def from_wfdb(record: Any) -> dict[str, Any]:
    """Return the arguments of `Recording`."""
    if hasattr(record, "to_legacy_record"):
        record = record.to_legacy_record()
    for field in ("e_d_signal", "d_signal", "e_p_signal", "p_signal"):
        if (values := getattr(record, field, None)) is not None:
            break
    else:
        raise InputError("the wfdb.Record holds no samples; read it with wfdb.rdrecord")
    expanded, physical = field.startswith("e_"), "p_" in field
    signals = [
        _wfdb_signal(record, number, np.asarray(row), expanded, physical)
        for number, row in enumerate(values if expanded else values.T)
    ]
    start = record.base_time
    if record.base_date:
        start = dt.datetime.combine(record.base_date, start or dt.time())
    # Some releases of wfdb keep the space after the #, which `read` drops.
    name, comments = record.record_name or "", [line.strip() for line in record.comments or ()]
    return {"signals": signals, "name": name, "start_time": start, "comments": comments}


def _wfdb_signal(
    record: Any, number: int, values: NDArray[Any], expanded: bool, physical: bool
) -> Signal:
    def field(name: str, default: Any) -> Any:
        column = getattr(record, name)
        return default if column is None or column[number] is None else column[number]

    gain, baseline = float(field("adc_gain", 0)), float(field("baseline", 0))
    name, bits = field("sig_name", f"signal {number}"), _WFDB_BITS.get(str(field("fmt", "")))
    low, high = (-(1 << bits - 1), (1 << bits - 1) - 1) if bits else (INT32_MIN, INT32_MAX)
    invalid = low if bits or physical else None
    counts = np.nan_to_num(values * gain + baseline, nan=low) if physical else values
    whole = np.rint(counts)
    if (physical and not gain) or np.abs(counts - whole).max(initial=0) > 0.01:
        raise InputError(
            f"the values of {name} are no whole counts at its gain; "
            "read the record with physical=False and smooth_frames=False"
        )
    if whole.min(initial=0) < low or whole.max(initial=0) > high:
        raise InputError(f"the values of {name} do not fit its format; correct the record's fmt")
    return Signal(
        name=name,
        rate=to_rate(record.fs) * (int(field("samps_per_frame", 1)) if expanded else 1),
        segments=(Segment(0, len(whole), gain or 200.0, baseline, invalid, low, high),),
        source=ArraySource(whole.astype(np.int32)[np.newaxis]),
        unit=field("units", "mV"),
        bits=int(field("adc_res", 0) or bits or 12),
        calibrated=bool(gain),
    )
