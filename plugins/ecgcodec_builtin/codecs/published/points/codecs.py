"""The codecs that store points. They differ only in which points they keep."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ecgcodec.errors import DamagedError, UsageError
from ecgcodec.recording import Samples
from ecgcodec.registry import (
    Block,
    BlockShape,
    DecompressorPlugin,
    Points,
    Section,
    Sections,
    choose,
)
from ecgcodec.toolkit.references import pack_plugin, unpack_plugin
from ecgcodec_builtin.codecs.published.options import CortesOptions, DrawingOptions, PeakOptions
from ecgcodec_builtin.codecs.published.points import selection
from ecgcodec_builtin.codecs.published.points.segments import LINE, PLATEAU, RAMP, Segments
from ecgcodec_builtin.codecs.published.tolerance import ToleranceCodec, Tolerances
from ecgcodec_builtin.decompressors import MAX_DEGREE
from ecgcodec_builtin.decompressors.polynomial import COEFFICIENT_LIMIT, fit_coefficients
from ecgcodec_builtin.integers import Fields, Floats, Integers

_Method = Callable[[Integers, float, Integers, Integers], int]


class PointCodec(ToleranceCodec):
    @abstractmethod
    def select(self, lead: Integers, tolerance: float, fs: float, options: Any) -> Segments:
        """Return what the method keeps of one lead."""

    def encode_at(self, block: Block, options: DrawingOptions, tolerances: Tolerances) -> Sections:
        plugin, settings = _decompressor(options)
        text = ",".join(f"{key}={value}" for key, value in asdict(settings).items())
        kept, fitted = Fields.writer(), Fields.writer()
        fitted.put([options.fit + 1 if options.fit else 0])
        for lead, tolerance in zip(block.samples, tolerances.tolist(), strict=True):
            segments = self.select(lead.astype(np.int64), tolerance, block.fs, options)
            segments.write(kept)
            if options.fit:
                points = segments.points()
                inside = np.diff(points.positions) - 1
                for order, column in enumerate(fit_coefficients(lead, points, options.fit).T):
                    fitted.put(column[inside > order])
        return {
            Section.PARAMETERS: pack_plugin(plugin) + text.encode(),
            Section.POINTS: kept.finish(),
            Section.COEFFICIENTS: fitted.finish(),
        }

    def bounds_samples(self, options: DrawingOptions) -> bool:
        """A curve may swing further from the samples than the tolerance lets a line."""
        return _decompressor(options)[0].name == "linear"

    def points(self, sections: Sections, shape: BlockShape) -> list[Points]:
        kept = Fields.reader(sections.get(Section.POINTS, b""))
        fitted = Fields.reader(sections.get(Section.COEFFICIENTS, b""))
        terms = fitted.take_one(0, MAX_DEGREE + 1, "the number of coefficients")
        leads = [Segments.read(kept, shape.frames).points() for _ in range(shape.leads)]
        return [_with_fit(points, fitted, terms) for points in leads] if terms else leads

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        plugin, text = unpack_plugin(DecompressorPlugin, sections.get(Section.PARAMETERS, b""))
        try:
            pairs = [pair.split("=", 1) for pair in bytes(text).decode().split(",") if pair]
            settings = plugin.parse_options(dict(pairs))
        except ValueError as error:
            raise DamagedError(f"the stored options of {plugin} are invalid: {error}") from None
        return np.stack([plugin.worker.expand(p, settings) for p in self.points(sections, shape)])


def _decompressor(options: DrawingOptions) -> tuple[DecompressorPlugin, Any]:
    usual = "polynomial" if options.fit else "linear"
    plugin, settings = choose(DecompressorPlugin, options.decompressor or usual)
    if options.fit and plugin.builtin and plugin.name != usual:
        raise UsageError(f"{plugin} has no use for fitted coefficients; leave out one of the two")
    return plugin, settings


def _with_fit(points: Points, fields: Fields, terms: int) -> Points:
    inside = np.diff(points.positions) - 1
    rows = np.zeros((len(inside), terms), dtype=np.int64)
    for order in range(terms):
        used = np.flatnonzero(inside > order)
        limit = COEFFICIENT_LIMIT
        rows[used, order] = fields.take(len(used), -limit, limit, "a fitted coefficient")
    return replace(points, coefficients=rows)


def _scan(method: _Method, lead: Integers, tolerance: float, kind: int) -> Segments:
    ends, values = np.empty_like(lead), np.empty_like(lead)
    count = method(lead, tolerance, ends, values)
    return Segments(ends[:count], values[:count], np.full(count, kind))


class _OneScan(PointCodec):
    """A method that is one pass of a kernel, whose segments are all of one kind."""

    method: tuple[_Method, int]

    def select(self, lead: Integers, tolerance: float, fs: float, options: object) -> Segments:
        method, kind = self.method
        return _scan(method, lead, tolerance, kind)


class Fan(_OneScan):
    """Also FOI-2DF, of which Fan is the one-pass form, and SAPA-2, which keeps the same points."""

    method = selection.converge_slopes, LINE


class Zop(_OneScan):
    method = selection.predict_level, PLATEAU


class Fop(_OneScan):
    method = selection.predict_slope, RAMP


class Zoi(_OneScan):
    method = selection.interpolate_level, PLATEAU


class TurningPoint(_OneScan):
    method = selection.keep_turns, LINE


class Aztec(PointCodec):
    def select(self, lead: Integers, tolerance: float, fs: float, options: object) -> Segments:
        lines = _scan(selection.interpolate_level, lead, tolerance, PLATEAU)
        count = selection.join_slopes(lead, lines.ends, lines.values, lines.kinds)
        return Segments(lines.ends[:count], lines.values[:count], lines.kinds[:count])


class Cortes(PointCodec):
    def select(
        self, lead: Integers, tolerance: float, fs: float, options: CortesOptions
    ) -> Segments:
        lines = _scan(selection.interpolate_level, lead, tolerance, PLATEAU)
        turns = _scan(selection.keep_turns, lead, tolerance, LINE)
        lengths = np.diff(lines.ends, prepend=-1)
        long = lengths >= options.plateau_ms * fs / 1000
        level = long.repeat(lengths)
        kept = np.zeros(len(lead), dtype=np.bool_)
        kept[turns.ends] = True
        kept[:-1] |= level[1:]  # Turning points reach up to the next plateau.
        kept &= ~level
        kept[lines.ends[long]] = True
        ends = np.flatnonzero(kept)
        heights = lines.values.repeat(lengths)[ends]
        values = np.where(level[ends], heights, turns.values[(ends + 1) // 2])
        return Segments(ends, values, np.where(level[ends], PLATEAU, LINE))


class PeakPicking(PointCodec):
    """Alemayehu (2008), section 4.3.7. A swing runs from one extreme to the next."""

    def select(self, lead: Integers, tolerance: float, fs: float, options: PeakOptions) -> Segments:
        peaks = _scan(selection.find_peaks, lead, tolerance, LINE)
        above_chord = lead - np.interp(np.arange(len(lead)), peaks.ends, peaks.values)
        kept = [peaks.ends]
        kept += [_highest(side, peaks.ends, tolerance) for side in (above_chord, -above_chord)]
        rises = np.diff(peaks.values, append=peaks.values[-1])
        if options.inflections and len(lead) > 1:
            directions = np.sign(rises).repeat(np.diff(peaks.ends, append=len(lead)))
            kept.append(_highest(directions * np.gradient(lead), peaks.ends, 0))
        if options.zero_crossings:
            heights = lead - np.median(lead)
            crosses = heights[peaks.ends] * (heights[peaks.ends] + rises) < 0
            kept.append(_highest(-np.abs(heights), peaks.ends, -np.inf)[crosses])
        ends = np.unique(np.concatenate(kept))
        return Segments(ends, lead[ends], np.full(len(ends), LINE))


def _highest(scores: Floats, starts: Integers, floor: float) -> Integers:
    """Return the first frame with the highest score in each swing, where that is above `floor`."""
    highest = np.maximum.reduceat(scores, starts)
    is_highest = scores == highest.repeat(np.diff(starts, append=len(scores)))
    frames = np.where(is_highest, np.arange(len(scores)), len(scores))
    found: Integers = np.minimum.reduceat(frames, starts)[highest > floor]
    return found
