"""Draw leads on ECG paper: 25 mm a second and 10 mm a millivolt, true to scale in print."""

import datetime as dt
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ecgcodec.analysis.leads import leads_of
from ecgcodec.analysis.measurement import BEAT, Beats
from ecgcodec.analysis.window import beats_around
from ecgcodec.errors import InputError, UsageError, warn
from ecgcodec.quality.pairs import Values, load_window, pair_up
from ecgcodec.quality.pictures import Times, printable
from ecgcodec.recording import Kind, Recording, Signal, unit_factor
from ecgcodec.recording.recording import with_limb_leads
from ecgcodec.recording.windows import Leads, full_name
from ecgcodec.storage.forks import cached_property

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MM_PER_S, MM_PER_MV = 25.0, 10.0
LINE_SECONDS = 10.0
INK, OVERLAY_INK = "#111111", "#1e88e5"

_TWELVE = (("i", "avr", "v1", "v4"), ("ii", "avl", "v2", "v5"), ("iii", "avf", "v3", "v6"))
_MOST_ROWS = 64
_LEFT_MM, _RIGHT_MM, _HEADING_MM, _MARGIN_MM = 10.0, 5.0, 7.0, 2.0
_REACH_MM = 60.0  # An artefact may run off its row, but must not stretch the page.
_FITTED_MM = 20.0
_NOTE_MM, _LETTER_MM = 3.5, 1.45  # a line of small print, and the mean width of its letters
_WAVE_INKS = {"p": "#009e73", "qrs": "#d55e00", "t": "#8e44ad"}


@dataclass(frozen=True)
class Chart:
    """What to draw, in any window.

    `marked` is a lead whose waves to mark, or True for the usual one. `identifying` allows clock
    times.
    """

    recording: Recording
    overlay: Recording | None = None
    leads: Leads | None = None
    marked: str | bool = False
    title: str = ""
    legend: tuple[str, str] = ("original", "decoded")
    identifying: bool = False

    @cached_property
    def sources(self) -> list[Recording]:
        """The leads to draw, of the recording and then of any overlay."""
        if self.overlay is None:
            return [self._own_leads]
        pairing = pair_up(self.recording, self.overlay)
        if pairing.unmatched and self.leads is None:
            warn(f"in only one recording, so not drawn: {', '.join(pairing.unmatched)}")
        return [_chosen(source, self.leads) for source in (pairing.original, pairing.decoded)]

    @property
    def times(self) -> Times:
        return Times(self.sources[0].start_time if self.identifying else None)

    def window_end(self, start: float, stop: float | None) -> float:
        """Return where a window ends, and refuse one that is not in the recording."""
        self._own_leads.window(start, stop)
        stop = min(start + LINE_SECONDS if stop is None else stop, self._own_leads.duration)
        if stop <= start:
            name = self.recording.name
            raise InputError(f"{name!r} has no samples from {start:g} s on; start earlier")
        return stop

    @cached_property
    def _own_leads(self) -> Recording:
        return _chosen(self.recording, self.leads)


@dataclass(frozen=True)
class Trace:
    """A lead and its overlay, in millimetres above the lead's median."""

    label: str
    fs: float
    times: Values
    curves: list[Values]

    def during(self, start: float, stop: float) -> "Trace":
        inside = (self.times >= start - 1e-9) & (self.times < stop - 1e-9)
        return Trace(self.label, self.fs, self.times[inside], [c[inside] for c in self.curves])


@dataclass(frozen=True)
class _Cell:
    """A piece of a trace in a row, and the time at the row's left edge."""

    lead: int
    trace: Trace
    origin_s: float
    start_s: float


@dataclass(frozen=True)
class _Marks:
    """The beats of one lead."""

    lead: int
    beats: Beats


def _marks(recording: Recording, lead: str | None, start: float, stop: float) -> _Marks:
    main = leads_of(recording, None, lead).positions[0]
    return _Marks(
        main, np.concatenate([np.empty(0, BEAT), *beats_around(recording, main, start, stop)])
    )


def _chosen(recording: Recording, leads: Leads | None) -> Recording:
    """Median beats and other later groups have a time of their own, so they must be asked for."""
    if not recording.signals:
        raise InputError(f"{recording.name!r} has no signals; name a file that holds samples")
    if leads is not None:
        return recording.select(leads)
    first = next(iter(recording.groups.values()))
    return with_limb_leads(Recording(first, name=recording.name))


def trace_of(first: int, signals: Sequence[Signal], usual_group: str) -> Trace:
    lead = signals[0]
    curves = [signal.physical for signal in signals]
    known = curves[0][~np.isnan(curves[0])]
    centre = float(np.median(known)) if len(known) else 0.0
    millivolts = unit_factor(lead.unit, "mV") if lead.calibrated else None
    label = full_name(lead, usual_group)
    if millivolts and lead.kind is not Kind.OTHER:
        scale = millivolts * MM_PER_MV
    elif not len(known):
        scale = 1.0
    else:
        scale = _FITTED_MM / (float(np.ptp(known)) or _FITTED_MM)
        unit = lead.unit if lead.calibrated and lead.unit else "units"
        label += f" (10 mm = {10 / scale:.3g} {unit})"
    times = lead.times + first / lead.fs
    return Trace(label, lead.fs, times, [(curve - centre) * scale for curve in curves])


def twelve_lead_layout(signals: Sequence[Signal]) -> list[list[int]]:
    """Return the positions of the standard leads in three rows of four, if all twelve are there.

    The second row starts with lead II, which also gets the rhythm strip.
    """
    names = [signal.name.strip().lower().removeprefix("lead").strip() for signal in signals]
    if not all(name in names for row in _TWELVE for name in row):
        return []
    return [[names.index(name) for name in row] for row in _TWELVE]


def _rows(
    traces: Sequence[Trace], layout: list[list[int]], start: float, stop: float
) -> list[list[_Cell]]:
    placed = {lead for row in layout for lead in row if lead != layout[1][0]}
    rows = []
    for line in range(max(math.ceil((stop - start) / LINE_SECONDS - 1e-9), 1)):
        begin = start + line * LINE_SECONDS
        end = min(begin + LINE_SECONDS, stop)
        quarters = np.linspace(begin, end, 5).tolist()
        for leads in layout:
            rows.append(
                [
                    _Cell(lead, traces[lead].during(*quarters[i : i + 2]), begin, quarters[i])
                    for i, lead in enumerate(leads)
                ]
            )
        rows += [
            [_Cell(lead, trace.during(begin, end), begin, begin)]
            for lead, trace in enumerate(traces)
            if lead not in placed
        ]
    return rows


def _reach(row: Sequence[_Cell]) -> tuple[float, float]:
    """Return the room that a row needs above and below its baseline, in whole large squares."""
    values = np.concatenate([[0.0], *(curve for cell in row for curve in cell.trace.curves)])
    above, below = min(np.nanmax(values), _REACH_MM), min(-np.nanmin(values), _REACH_MM)
    return 5 * math.ceil(max(above + 4, 15) / 5), 5 * math.ceil(max(below + 1, 10) / 5)


def ecg_paper(
    chart: Chart, start: float = 0.0, stop: float | None = None, *, pointer_s: float | None = None
) -> "Figure":
    """Return a figure of the seconds from `start` to `stop`, ten by default. Only those are read.

    Standard twelve leads come in three rows of four above a rhythm strip of lead II, unless the
    chart chooses some. Other leads get a row each for every ten seconds. An arrow points at the
    time `pointer_s`.
    """
    from matplotlib.figure import Figure

    stop = chart.window_end(start, stop)
    recording, sources, times, marked = chart.recording, chart.sources, chart.times, chart.marked
    signals = sources[0].signals
    if math.ceil((stop - start) / LINE_SECONDS) * len(signals) > _MOST_ROWS:
        raise UsageError(
            f"{len(signals)} leads of {stop - start:g} s make more than {_MOST_ROWS} strips of "
            "ten seconds; write a .pdf, which has pages, or choose a shorter window or fewer leads"
        )
    windows = zip(*(load_window(source, start, stop) for source in sources), strict=True)
    usual = recording.signals[0].group
    traces = [trace_of(parts[0][0], [signal for _, signal in parts], usual) for parts in windows]
    rows = _rows(traces, twelve_lead_layout(signals) if chart.leads is None else [], start, stop)
    marks = _marks(sources[0], None if marked is True else marked, start, stop) if marked else None
    reaches = [_reach(row) for row in rows]
    seconds = min(stop - start, LINE_SECONDS)
    width = max(_LEFT_MM + 5 * math.ceil(seconds * MM_PER_S / 5 - 1e-9) + _RIGHT_MM, 130)
    height = sum(map(sum, reaches))
    notes = history_notes(chart, width) + _group_notes(recording, sources[0])
    notes += ["Waves and labels are read automatically, and are no diagnosis."] if marks else []
    below = _HEADING_MM + _NOTE_MM * len(notes)
    page = width + 2 * _MARGIN_MM, below + height + _HEADING_MM
    figure = Figure(figsize=(page[0] / 25.4, page[1] / 25.4), facecolor="white")
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set(xlim=(-_MARGIN_MM, width + _MARGIN_MM), ylim=(-below, height + _HEADING_MM))
    axes.set_axis_off()
    _draw_grid(axes, width, height)
    top = height
    for row, reach in zip(rows, reaches, strict=True):
        _draw_row(axes, row, top - reach[0], top, marks)
        write(axes, 0.5, top - sum(reach) + 0.8, times(row[0].origin_s), size=5.5)
        top -= sum(reach)
    if pointer_s is not None:
        axes.plot(_LEFT_MM + (pointer_s - start) * MM_PER_S, height + 1.5, "v", color=INK)
    write(axes, 0, height + 2.2, chart.title, weight="bold")
    write(axes, 0, -4.5, f"25 mm/s   10 mm/mV   {times(start)} to {times(stop)}, {times.meaning}")
    for number, note in enumerate(notes, 1):
        write(axes, 0, -4.5 - _NOTE_MM * number, note, size=7)
    keys = list(zip(chart.legend, (INK, OVERLAY_INK), strict=True)) if len(sources) > 1 else []
    keys += [(wave.upper(), ink) for wave, ink in _WAVE_INKS.items()] if marks else []
    _draw_legend(axes, keys, width)
    return figure


def history_notes(chart: Chart, width: float) -> list[str]:
    """A printed strip outlives its files, so it says itself what changed the samples."""
    notes = []
    for recording, which in ((chart.recording, ""), (chart.overlay, f" in {chart.legend[1]}")):
        if recording is not None and recording.history:
            text = f"Not the original samples{which}: {'; '.join(map(str, recording.history))}"
            notes += textwrap.wrap(text, int(width / _LETTER_MM))
    return notes


def _group_notes(recording: Recording, drawn: Recording) -> list[str]:
    """Each group's times count from its own start, which the strip must not hide."""
    first, notes = recording.signals[0].group, []
    for name in drawn.groups:
        start, origin = recording.group_starts[name], recording.start_time
        if isinstance(start, dt.datetime) and isinstance(origin, dt.datetime) and start != origin:
            lag = (start - origin).total_seconds()
            order = "after" if lag > 0 else "before"
            notes.append(f"{name} starts {abs(lag):.15g} s {order} {first}; its times are its own")
    return notes


def write(axes: "Axes", x: float, y: float, text: str, **style: str | float) -> None:
    axes.text(x, y, printable(text), {"size": 8, "color": INK, "parse_math": False} | style)


def _draw_grid(axes: "Axes", width: float, height: float) -> None:
    for step, colour, weight in ((1, "#f9dede", 0.3), (5, "#eda9a9", 0.55)):
        # One broken line draws much faster than a line for each.
        upright = [(x, y) for x in np.arange(0, width + 0.5, step) for y in (0, height, np.nan)]
        level = [(x, y) for y in np.arange(0, height + 0.5, step) for x in (0, width, np.nan)]
        axes.plot(*np.transpose(upright + level), color=colour, linewidth=weight, zorder=0)


def _draw_row(
    axes: "Axes", row: Sequence[_Cell], baseline: float, top: float, marks: _Marks | None
) -> None:
    pulse = np.array([0, 0, MM_PER_MV, MM_PER_MV, 0, 0])
    axes.plot([1, 2.5, 2.5, 7.5, 7.5, 9], baseline + pulse, color=INK, linewidth=0.7)
    for cell in row:
        trace = cell.trace
        left = _LEFT_MM + (cell.start_s - cell.origin_s) * MM_PER_S
        x = _LEFT_MM + (trace.times - cell.origin_s) * MM_PER_S
        for curve, ink in zip(trace.curves, (INK, OVERLAY_INK), strict=False):
            axes.plot(x, baseline + curve, color=ink, linewidth=0.8 if ink == INK else 0.45)
        write(axes, left + 1, top - 3.8, trace.label, weight="bold")
        if np.isnan(trace.curves[0]).all():
            write(axes, left + 1, baseline, "no samples", style="italic")
        if cell is not row[0]:
            axes.vlines(
                [left] * 2, baseline + np.array([-5, 2]), baseline + np.array([-2, 5]), INK, lw=0.7
            )
        if marks and marks.lead == cell.lead and len(x):
            _draw_marks(axes, marks, trace, x, baseline)


def _draw_marks(axes: "Axes", marks: _Marks, trace: Trace, x: Values, baseline: float) -> None:
    beats, y = marks.beats, baseline + trace.curves[0]
    first = round(trace.times[0] * trace.fs)

    def shown(name: str) -> np.ndarray:
        return np.asarray((beats[name] >= first) & (beats[name] < first + len(x)))

    for wave, ink in _WAVE_INKS.items():
        for point, marker, size in (("onset", "|", 9), ("peak", ".", 3), ("offset", "|", 9)):
            at = beats[f"{wave}_{point}"][shown(f"{wave}_{point}")] - first
            axes.plot(x[at], y[at], marker, color=ink, markersize=size, markeredgewidth=0.8)
    for beat in beats[shown("sample")]:
        write(axes, x[beat["sample"] - first], baseline - 9, beat["label"], size=7, ha="center")


def _draw_legend(axes: "Axes", keys: Sequence[tuple[str, str]], width: float) -> None:
    from matplotlib.lines import Line2D

    if keys:
        legend = axes.legend(
            [Line2D([], [], color=ink) for _, ink in keys],
            [printable(name) for name, _ in keys],
            ncols=len(keys),
            loc="center right",
            bbox_to_anchor=(width, -_HEADING_MM / 2),
            bbox_transform=axes.transData,
            fontsize=7,
            frameon=False,
            borderaxespad=0,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
