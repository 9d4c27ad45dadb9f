"""Compress electrocardiograms: the original bytes back, or a loss that is bounded and shown.

Public are the names here and in `errors`, `recording`, `registry`, `toolkit` and `testing`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ecgcodec.errors import EcgCodecError, EcgCodecWarning

if TYPE_CHECKING:
    from ecgcodec.analysis.detection import detect_beats
    from ecgcodec.analysis.filters.apply import apply_filters
    from ecgcodec.analysis.measurement import measure_beats
    from ecgcodec.analysis.training import train_classifier
    from ecgcodec.api.archive import Archive
    from ecgcodec.api.rdsamp import rdsamp
    from ecgcodec.api.reader import Reader
    from ecgcodec.api.reading import decompress, open, read, verify
    from ecgcodec.api.restoring import export, restore
    from ecgcodec.api.writing import compress, write
    from ecgcodec.decode.recover import recover
    from ecgcodec.decode.time_stamps import time_stamps
    from ecgcodec.live.writer import Writer
    from ecgcodec.quality.api import compare
    from ecgcodec.quality.bench_result import bench
    from ecgcodec.recording import Annotation, Recording, Segment, Signal
    from ecgcodec.recording.recording import with_limb_leads

__version__ = "1.1.0"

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
    "bench",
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
    "analysis.detection": ("detect_beats",),
    "analysis.filters.apply": ("apply_filters",),
    "analysis.measurement": ("measure_beats",),
    "analysis.training": ("train_classifier",),
    "api.rdsamp": ("rdsamp",),
    "api.reader": ("Reader",),
    "api.reading": ("decompress", "open", "read", "verify"),
    "api.restoring": ("export", "restore"),
    "api.writing": ("compress", "write"),
    "api.archive": ("Archive",),
    "decode.recover": ("recover",),
    "decode.time_stamps": ("time_stamps",),
    "live.writer": ("Writer",),
    "quality.api": ("compare",),
    "quality.bench_result": ("bench",),
    "recording": ("Annotation", "Recording", "Segment", "Signal"),
    "recording.recording": ("with_limb_leads",),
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
