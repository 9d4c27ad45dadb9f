"""Turn figures into files, and a recording's text into what they can hold."""

import io
import warnings
from typing import TYPE_CHECKING

from ecgcodec.errors import UsageError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")


def clock(seconds: float) -> str:
    """Write a time from the recording's start as h:mm:ss, with tenths where there are any."""
    minutes, tenths = divmod(round(seconds * 10), 600)
    fraction = f".{tenths % 10}" if tenths % 10 else ""
    return f"{minutes // 60}:{minutes % 60:02}:{tenths // 10:02}{fraction}"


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
