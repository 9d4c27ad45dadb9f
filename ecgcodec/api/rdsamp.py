"""`rdsamp`, for code that was written against the wfdb package."""

import datetime as dt
import os
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from ecgcodec.api import reading
from ecgcodec.api.reader import Reader
from ecgcodec.decode.stored_file import SUFFIX
from ecgcodec.errors import InputError


def samples_and_fields(
    reader: Reader,
    sampfrom: int,
    sampto: int | None,
    channels: Sequence[int] | None,
    channel_names: Sequence[str] | None,
    return_res: int,
) -> tuple[NDArray[Any], dict[str, Any]]:
    if return_res not in (16, 32, 64):
        raise InputError(f"return_res must be 16, 32 or 64, not {return_res!r}")
    leads = channels if channel_names is None else channel_names
    recording = reader.read(leads=leads, sampfrom=sampfrom, sampto=sampto)
    samples, start, fs = recording.physical, recording.start_time, recording.fs
    signals = recording.groups[recording.signals[0].group]
    return samples.astype(f"float{return_res}"), {
        "fs": fs if fs % 1 else int(fs),
        "sig_len": len(samples),
        "n_sig": len(signals),
        "base_date": start.date() if isinstance(start, dt.datetime) else None,
        "base_time": start.time() if isinstance(start, dt.datetime) else start,
        "units": [signal.unit for signal in signals],
        "sig_name": [signal.name for signal in signals],
        "comments": list(recording.comments),
    }


def rdsamp(
    record_name: str | os.PathLike[str],
    sampfrom: int = 0,
    sampto: int | None = None,
    channels: Sequence[int] | None = None,
    *,
    channel_names: Sequence[str] | None = None,
    return_res: int = 64,
) -> tuple[NDArray[Any], dict[str, Any]]:
    """Return physical samples and fields as `wfdb.rdsamp` does. The suffix .ecgz is optional.

    Signals of different rates are an error, where wfdb would average the faster ones.
    """
    if not isinstance(record_name, str | os.PathLike):
        raise InputError(f"expected a record's path, not {type(record_name).__name__}")
    path = os.fspath(record_name)
    if not os.path.isfile(path) and os.path.isfile(path + SUFFIX):
        path += SUFFIX
    with reading.open(path) as reader:
        return samples_and_fields(reader, sampfrom, sampto, channels, channel_names, return_res)
