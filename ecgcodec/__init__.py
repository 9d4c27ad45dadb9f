"""Compress electrocardiograms: the original bytes back, or a loss that is bounded and shown.

Public are the names here and in `errors`, `recording`, `registry`, `toolkit` and `testing`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ecgcodec.errors import EcgCodecError, EcgCodecWarning

if TYPE_CHECKING:
    from ecgcodec.archive.reading import Archive
    from ecgcodec.live.writer import Writer
    from ecgcodec.pipeline.analysis.detection import detect_beats
    from ecgcodec.pipeline.analysis.measurement import measure_beats
    from ecgcodec.pipeline.analysis.training import train_classifier
    from ecgcodec.pipeline.api import compress, decompress, export, restore, verify, write
    from ecgcodec.pipeline.filtering import apply_filters
    from ecgcodec.pipeline.limb_leads import with_limb_leads
    from ecgcodec.pipeline.rdsamp import rdsamp
    from ecgcodec.pipeline.reading import Reader, open, read
    from ecgcodec.pipeline.recovery import recover
    from ecgcodec.pipeline.stamps import time_stamps
    from ecgcodec.quality.api import compare
    from ecgcodec.recording import Annotation, Recording, Segment, Signal

__version__ = "1.0.0"

__all__ = [
    "Annotation",
    "Archive",
    "EcgCodecError",
    "EcgCodecWarning",
    "Reader",
    "Recording",
    "Segment",
    "Signal",
    "Writer",
    "apply_filters",
    "compare",
    "compress",
    "decompress",
    "detect_beats",
    "export",
    "measure_beats",
    "open",
    "rdsamp",
    "read",
    "recover",
    "restore",
    "time_stamps",
    "train_classifier",
    "verify",
    "with_limb_leads",
    "write",
]

# Imported on first use, so that `ecgcodec --help` does not wait for numpy.
_HOMES = {
    "archive.reading": ("Archive",),
    "pipeline.rdsamp": ("rdsamp",),
    "live.writer": ("Writer",),
    "pipeline.analysis.detection": ("detect_beats",),
    "pipeline.analysis.measurement": ("measure_beats",),
    "pipeline.analysis.training": ("train_classifier",),
    "pipeline.api": ("compress", "decompress", "export", "restore", "verify", "write"),
    "pipeline.filtering": ("apply_filters",),
    "pipeline.limb_leads": ("with_limb_leads",),
    "pipeline.reading": ("Reader", "open", "read"),
    "pipeline.stamps": ("time_stamps",),
    "quality.api": ("compare",),
    "pipeline.recovery": ("recover",),
    "recording": ("Annotation", "Recording", "Segment", "Signal"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
