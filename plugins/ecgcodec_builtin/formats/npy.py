"""NumPy arrays in .npy files (spec/formats/npy.md)."""

import io
import math
import tokenize
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from ecgcodec.errors import SourceError, UsageError, warn
from ecgcodec.recording import (
    Blob,
    Envelope,
    Folder,
    Recording,
    Samples,
    SampleSource,
    Segment,
    Signal,
    SourceFile,
    to_rate,
)
from ecgcodec.registry import Format
from ecgcodec.toolkit.floats import FloatCode, fit_floats, round_floats
from ecgcodec.toolkit.grids import Grid, finest_grid
from ecgcodec_builtin.formats.options import NpyOptions
from ecgcodec_builtin.formats.shared import gaps, tables, template
from ecgcodec_builtin.formats.shared.fields import stem_of
from ecgcodec_builtin.formats.shared.records import Items, Records, RecordSource

_MOST_LEADS = 1024
_HARMLESS_STEPS = 1 / 16
_PIECE_FRAMES = 1 << 20


class FloatSource(SampleSource):
    def __init__(self, layout: Records, data: Blob, codes: Sequence[FloatCode]) -> None:
        self._layout, self._data, self._codes = layout, data, codes

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        rows = self._layout.read(self._data, channels, start, stop)
        return np.stack([self._codes[c].to_samples(r) for c, r in zip(channels, rows, strict=True)])


class Npy(Format):
    def read(self, folder: Folder, name: str, options: NpyOptions) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        start, layout = _read_header(file, shown, options.axis)
        data = file.slice(start, start + layout.size)
        if data.size < layout.size:
            raise SourceError(f"{shown}: ends inside its array; copy it again")
        if layout.dtype.kind != "f" and not layout.fit_samples(data):
            raise SourceError(f"{shown}: holds integers beyond 32 bits; save them as int32")
        if options.fs is None:
            raise UsageError(f"{shown}: an array states no sampling rate; give it with --fs or fs=")
        cut, exact = template.cut_records(file, start, layout), True
        frames = layout.records * layout.counts[0]
        source: SampleSource = RecordSource(layout, data)
        if layout.dtype.kind == "f":
            codes, exact = _float_codes(layout, data, shown)
            cut.run.update(kind="floats", codes=[code.to_json() for code in codes])
            source = FloatSource(layout, data, codes)
            scales = [(code.segment(frames), code.bits) for code in codes]
        else:
            segment = Segment(0, frames, low=layout.limits[0], high=layout.limits[1])
            scales = [(segment, min(8 * layout.dtype.itemsize, 32))] * len(layout.counts)
        signals = [
            Signal(
                name=f"lead {lead + 1}",
                rate=to_rate(options.fs),
                segments=(segment,),
                source=source,
                channel=lead,
                unit=options.unit or "",
                bits=bits,
                calibrated=bool(options.unit) or layout.dtype.kind == "f",
            )
            for lead, (segment, bits) in enumerate(scales)
        ]
        part = template.make_part(file, [cut])
        envelope = Envelope((SourceFile(name, file),), (part,), reproducible=exact)
        return Recording(signals, name=stem_of(name), envelope=envelope)

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        return template.rebuild(recording, envelope, {"floats": _write_floats})

    def export(self, recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
        tables.warn_of_losses(recording, ".npy", "lead names, units and sampling rate")
        files = tables.split(recording, name)
        for _, signals in files:
            gaps.refuse_padding(signals, len(signals) * max(s.length for s in signals), ".npy")
        for stem, signals in files:
            yield f"{stem}.npy", _physical_array(signals)


def _read_header(file: Blob, shown: str, axis: int | None) -> tuple[int, Records]:
    stream = io.BytesIO(file.read(0, 1 << 16))
    try:
        major, _ = npy_format.read_magic(stream)
        read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        shape, fortran, dtype = read(stream)
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, MemoryError) as error:
        raise SourceError(f"{shown}: has a broken header ({error}); save it again") from None
    except tokenize.TokenError:
        raise SourceError(f"{shown}: has a broken header; save it again") from None
    # An axis of length 1 means nothing, unless it is named as time.
    kept = [n for n, length in enumerate(shape) if length != 1 or n == axis] or [0][: len(shape)]
    if axis is not None and axis < len(shape):
        axis = kept.index(axis)
    shape = tuple(shape[n] for n in kept)
    if dtype.kind not in "iuf" or dtype.itemsize > 8 or not 0 < len(shape) < 4 or min(shape) < 0:
        raise SourceError(
            f"{shown}: holds {dtype} of shape {shape}; save integers or floats as (frames, leads)"
        )
    # Three axes are records of equal length, which are read end to end.
    axes = range(len(shape))[-2:]
    if axis is None:
        axis = max(axes, key=lambda number: shape[number]) if shape[axes[0]] else axes[0]
    if axis not in axes or (fortran and len(shape) == 3):
        raise SourceError(f"{shown}: shape {shape} cannot be read along axis {axis} in its order")
    batches = shape[0] if len(shape) == 3 else 1
    frames, leads = shape[axis], math.prod(shape[number] for number in axes if number != axis)
    if not 0 < leads <= _MOST_LEADS:
        raise SourceError(f"{shown}: shape {shape} has {leads} leads; save it as (frames, leads)")
    if batches > 1:
        warn(f"{shown}: its {batches} records of {frames} frames are read end to end")
    if frames and leads > 1 and (axis == axes[-1]) != fortran:
        return stream.tell(), Records(dtype.str, (frames,) * leads, batches)
    return stream.tell(), Records(dtype.str, (1,) * leads, batches * frames)


def _float_codes(layout: Records, data: Blob, shown: str) -> tuple[list[FloatCode], bool]:
    """Return each lead's code, and whether all are exact."""
    frames, native = layout.records * layout.counts[0], layout.dtype.newbyteorder("=")

    def values(lead: int) -> Iterator[Items]:
        for start in range(0, frames, _PIECE_FRAMES):
            (row,) = layout.read(data, [lead], start, min(start + _PIECE_FRAMES, frames))
            yield row.astype(native, copy=False)

    codes, rounded, slack = [], [], 0.0
    for lead in range(len(layout.counts)):
        pieces = partial(values, lead)
        code = fit_floats(pieces)
        if code is None or native.itemsize < 8:
            peak = max((_peak(row) for row in pieces()), default=0.0)
            if code is None:
                code = round_floats(pieces, finest_grid(peak))
                rounded.append(f"lead {lead + 1}")
            else:
                slack = max(slack, _rounding_in_steps(code.grid, peak, native))
        codes.append(code)
    if slack > _HARMLESS_STEPS:
        warn(
            f"{shown}: {native.name} is too coarse for these values; lossless is exact, but a "
            f"lossy restore rounds them by about {slack:.2g} counts more than its bound says "
            "(decode --to npy does not)"
        )
    if rounded:
        tables.warn_of_rounding(shown, rounded)
    return codes, not rounded


def _peak(values: Items) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _rounding_in_steps(grid: Grid, peak: float, dtype: np.dtype[Any]) -> float:
    """Return how far the type moves the largest values of a grid."""
    counts = grid.counts(np.array([peak])) - np.arange(32)
    return float(np.abs(grid.values(counts, dtype) - grid.values(counts)).max() * grid.gain)


def _write_floats(run: template.Run, signals: Sequence[Signal]) -> Iterable[bytes]:
    codes, item = [FloatCode.from_json(code) for code in run["codes"]], run["item"]
    template.require(item[1] == "f" and not run["kept"], "floats in items of another kind")

    def to_items(lead: int, samples: Samples, start: int) -> Items:
        return codes[lead].to_floats(samples, item, start)

    return template.write_records(run, signals, to_items=to_items)


def _physical_array(signals: Sequence[Signal]) -> Iterator[bytes]:
    shape = (max(signal.length for signal in signals), len(signals))
    header = io.BytesIO()
    described = {"descr": "<f8", "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(header, described)
    yield header.getvalue()
    for _, values in tables.physical_pieces(signals, [range(shape[0])]):
        yield values.astype("<f8", copy=False).tobytes()
