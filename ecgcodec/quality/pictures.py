"""Turn figures into files, and a recording's times, text and samples into what they can hold."""

import io
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ecgcodec.errors import UsageError
from ecgcodec.quality.pairs import Values
from ecgcodec.recording.recording import StartTime

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")


def elapsed(seconds: float) -> str:
    """Write a time since the recording's start so that it cannot be taken for a clock's."""
    minutes, tenths = divmod(round(seconds * 10), 600)
    parts = (minutes // 60, "h"), (minutes % 60, "min"), (tenths / 10, "s")
    return " ".join(f"{count:g} {unit}" for count, unit in parts if count) or "0 s"


def seconds_of_day(start: StartTime) -> float | None:
    if start is None:
        return None
    return 3600 * start.hour + 60 * start.minute + start.second + start.microsecond / 1e6


@dataclass(frozen=True)
class Times:
    """Writes times by the clock where `start` is given, and otherwise as elapsed."""

    start: StartTime = None

    def __call__(self, seconds: float) -> str:
        if (origin := seconds_of_day(self.start)) is None:
            return elapsed(seconds)
        minutes, tenths = divmod(round((origin + seconds) * 10), 600)
        days, minutes = divmod(minutes, 24 * 60)
        day, fraction = f"day {days + 1} " * bool(days), f".{tenths % 10}" * bool(tenths % 10)
        return f"{day}{minutes // 60:02}:{minutes % 60:02}:{tenths // 10:02}{fraction}"

    @property
    def meaning(self) -> str:
        return "elapsed" if self.start is None else "by the clock"


def min_max_decimate(values: Values, width: int) -> Values:
    """Return the least and the greatest of each `width` values in turn, so no spike is lost."""
    edges = np.arange(0, len(values), width)
    return np.column_stack([f.reduceat(values, edges) for f in (np.fmin, np.fmax)]).ravel()


def printable(text: str) -> str:
    """Replace control characters, which a recording may hold and XML or a terminal may not."""
    return "".join(character if character.isprintable() else "\ufffd" for character in text)


def picture_format(path: str) -> str:
    """Return the format that a file name asks for."""
    suffix = path.rpartition(".")[2].lower()
    if suffix not in FORMATS:
        raise UsageError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    return suffix


def render(figure: "Figure", kind: str) -> bytes:
    """Return a figure's file. It holds no date, so equal figures give equal bytes."""
    from matplotlib import rc_context

    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    buffer = io.BytesIO()
    with rc_context({"svg.hashsalt": "ecgcodec"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=152.4, metadata=metadata)  # 6 dots a millimetre
    return buffer.getvalue()


def render_pages(figures: Iterable["Figure"]) -> bytes:
    """Return a PDF with a page for each figure. One figure at a time is in memory."""
    from matplotlib.backends.backend_pdf import PdfPages

    buffer = io.BytesIO()
    with PdfPages(buffer, metadata={"CreationDate": None}) as pages, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for figure in figures:
            pages.savefig(figure)
    return buffer.getvalue()
