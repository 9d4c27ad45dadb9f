"""`ecgcodec.compare`, for recordings, files and arrays."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgcodec.analysis.leads import Lead
from ecgcodec.api.reading import open_any
from ecgcodec.arrays.recordings import array_recording
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import InputError, UsageError
from ecgcodec.quality.comparison import Comparison, Size, compare_pairing
from ecgcodec.quality.pairs import pair_up
from ecgcodec.recording import Recording
from ecgcodec.sources.formats import ReadOptions
from ecgcodec.storage.blobs import statuses
from ecgcodec.storage.opening import Source


@dataclass(frozen=True)
class Opened:
    """A recording whose samples are still in its files, their size, and their status on disk."""

    recording: Recording
    size: int = 0
    files: tuple[os.stat_result, ...] = ()


def open_recording(
    source: Source,
    decompressor: str | None = None,
    *,
    check: bool = True,
    fs: float | None = None,
    format: str | None = None,
    format_options: Mapping[str, Any] | None = None,
) -> Opened:
    """Open a file of any format. `check` reads every byte of an .ecgz against its checksums."""
    opened = open_any(source, ReadOptions(format, fs, format_options), decompressor=decompressor)
    if isinstance(opened, StoredFile):
        if check:
            opened.container.check()
        return Opened(opened.bare, opened.container.blob.size, tuple(opened.statuses))
    blobs = [file.content for file in (opened.envelope.files if opened.envelope else ())]
    return Opened(opened, sum(blob.size for blob in blobs if blob), tuple(statuses(blobs)))


def _open(source: Any, fs: float | None) -> Opened | None:
    if isinstance(source, Recording):
        return Opened(source)
    is_file = isinstance(source, str | os.PathLike | bytes | bytearray) or hasattr(source, "read")
    return open_recording(source, fs=fs) if is_file else None


def _of_array(samples: Any, fs: float) -> Opened:
    """Integers are counts, and floats are values even where they happen to be whole."""
    try:
        recording = array_recording(samples, fs)
    except InputError:
        if getattr(samples, "dtype", np.dtype(int)).kind != "f":
            raise
        # Floats that have no step of their own are measured to a billionth of their peak.
        peak = float(np.abs(samples[np.isfinite(samples)]).max(initial=0)) or 1.0
        recording = array_recording(samples, fs, resolution=peak / 2**30)
    calibrated = np.asarray(samples).dtype.kind == "f"
    return Opened(Recording(replace(s, calibrated=calibrated) for s in recording.signals))


def compare(
    original: Recording | Source | ArrayLike,
    decoded: Recording | Source | ArrayLike,
    *,
    fs: float | None = None,
    lead: Lead = None,
    beats: bool = True,
) -> Comparison:
    """Measure how `decoded` differs from `original`, in bounded memory.

    Each is a recording, a file of any known format, the bytes of an .ecgz, or an array. Leads
    are matched by name. An array of integers is read in the counts of the other, and one of floats
    in its unit. Beats are measured on `lead`, by default II or the first ECG; `beats=False` leaves
    out all that needs them. Two arrays without `fs` are compared without beats or times.
    """
    sources = original, decoded
    opened = [_open(source, fs) for source in sources]
    rates = [each.recording.signals[0].fs for each in opened if each and each.recording.signals]
    rate = fs if fs is not None else next(iter(rates), None)
    if rate is None and lead is not None:
        raise UsageError("finding beats in an array needs its sampling rate: give fs, in hertz")
    before, after = (
        each or _of_array(source, 1 if rate is None else rate)
        for each, source in zip(opened, sources, strict=True)
    )
    pairing = pair_up(before.recording, after.recording)
    # An array's dtype says less of the bit depth than the file that was made from it.
    size = Size.of((before if opened[0] else after).recording, after.size)
    comparison = compare_pairing(pairing, size, lead, beats)
    if rate is not None:
        return comparison
    timeless = [replace(x, worst_ten_seconds=None, over_time=()) for x in comparison.leads]
    return replace(comparison, leads=tuple(timeless))
