"""Draw a long window on many pages: on ECG paper, or compactly, as a Holter's full disclosure."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ecgcodec.analysis.leads import usual_lead
from ecgcodec.quality import paper
from ecgcodec.quality.pairs import Values, load_window
from ecgcodec.quality.pictures import min_max_decimate
from ecgcodec.recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAPER_ROWS = 6
# A4 on its side, with a minute in each row.
_PAGE_MM = 297.0, 210.0
_LEFT_MM, _TOP_MM, _ROW_MM, _ROWS, _ROW_S = 32.0, 194.0, 6.0, 30, 60
_MM_PER_S, _MM_PER_MV = 4.25, 2.5
_COLUMNS_A_ROW = 2400


@dataclass(frozen=True)
class Plot(paper.Chart):
    """A chart that may take many pages."""

    compact: bool = False

    def spans(self, start: float, stop: float | None) -> list[tuple[float, float]]:
        """Return the seconds of each page. By default a compact plot is one full page."""
        step = self._seconds_a_page()
        stop = self.window_end(start, start + step if self.compact and stop is None else stop)
        starts = (start + page * step for page in range(math.ceil((stop - start) / step - 1e-9)))
        return [(begin, min(begin + step, stop)) for begin in starts]

    def figure(self, start: float, stop: float) -> "Figure":
        """Draw one of the `spans`."""
        return self._compact(start, stop) if self.compact else paper.ecg_paper(self, start, stop)

    def _seconds_a_page(self) -> float:
        if self.compact:
            return _ROW_S * max(_ROWS // len(self._compact_sources()[0].signals), 1)
        return paper.LINE_SECONDS * max(_PAPER_ROWS // len(self.sources[0].signals), 1)

    def _compact_sources(self) -> list[Recording]:
        """A compact page shows the rhythm lead alone, unless others are asked for."""
        if self.leads is not None:
            return self.sources
        return [source.select(usual_lead(self.sources[0]) or 0) for source in self.sources]

    def _compact(self, start: float, stop: float) -> "Figure":
        from matplotlib.figure import Figure

        sources, times = self._compact_sources(), self.times
        figure = Figure(figsize=(_PAGE_MM[0] / 25.4, _PAGE_MM[1] / 25.4), facecolor="white")
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set(xlim=(0, _PAGE_MM[0]), ylim=(0, _PAGE_MM[1]))
        axes.set_axis_off()
        pitch = _ROW_MM * min(_ROWS / len(sources[0].signals), 1)
        for row, (begin, label, x, curves) in enumerate(_rows(sources, start, stop)):
            baseline = _TOP_MM - (row + 0.5) * pitch
            for curve, ink in zip(curves, (paper.INK, paper.OVERLAY_INK), strict=False):
                axes.plot(_LEFT_MM + x, baseline + curve, color=ink, linewidth=0.25)
            paper.write(
                axes, _LEFT_MM - 1, baseline, f"{times(begin)}  {label}", size=5, ha="right"
            )
        scales = f"{_MM_PER_S} mm/s   {_MM_PER_MV} mm/mV"
        window = f"{times(start)} to {times(stop)}, {times.meaning}"
        paper.write(axes, 10, _TOP_MM + 5, f"{self.title}   {scales}   {window}", weight="bold")
        for line, note in enumerate(paper.history_notes(self, _PAGE_MM[0] - 20)):
            paper.write(axes, 10, 9 - 3 * line, note, size=7)
        if self.overlay is not None:
            paper.write(axes, 287, _TOP_MM + 5, self.legend[1], color=paper.OVERLAY_INK, ha="right")
        return figure


def _rows(
    sources: list[Recording], start: float, stop: float
) -> Iterator[tuple[float, str, Values, list[Values]]]:
    """Yield each row's time and lead, and its points in millimetres."""
    for begin in np.arange(start, stop - 1e-9, _ROW_S).tolist():
        windows = (load_window(source, begin, min(begin + _ROW_S, stop)) for source in sources)
        for parts in zip(*windows, strict=True):
            signals = [signal for _, signal in parts]
            trace = paper.trace_of(parts[0][0], signals, signals[0].group)
            width = math.ceil(_ROW_S * trace.fs / _COLUMNS_A_ROW)
            curves = [min_max_decimate(curve, width) for curve in trace.curves]
            x = np.repeat(trace.times[::width] - begin, 2) * _MM_PER_S
            yield begin, signals[0].name[:8], x, [c * _MM_PER_MV / paper.MM_PER_MV for c in curves]
