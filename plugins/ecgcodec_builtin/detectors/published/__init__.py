"""The threshold detectors that Alemayehu (2008, section 5.3) and Gao (2003, 3.3.1) compare."""

from dataclasses import dataclass
from typing import Literal

from ecgcodec.registry import DetectorPlugin, option


@dataclass(frozen=True)
class ThresholdOptions:
    threshold: float = option(1.0, "factor on the published thresholds", low=0.01, high=100)
    window_s: float = option(10.0, "seconds over which the peak is taken", low=2, high=3600)
    peak: Literal["typical", "largest"] = option("typical", "what thresholds are a share of")
    refractory_ms: float = option(200.0, "shortest time between two beats", low=50, high=2000)


_SUMMARIES = {
    "af1": "A steep rise, then a fall, above an amplitude threshold (Alemayehu 2008)",
    "af2": "The slope of the rectified, clipped signal (Alemayehu 2008)",
    "af3": "Four steep samples in a row, above the baseline (Alemayehu 2008)",
    "fd1": "A five-point slope above 0.7 of its largest (Alemayehu 2008)",
    "fd2": "Two steep samples out of four (Alemayehu 2008)",
    "fs1": "A weighted sum of the first and second derivatives (Gao 2003)",
    "fs2": "Smoothed first plus second derivative, with two thresholds (Gao 2003)",
    "median": "What a short running median removes (Gao 2003)",
}

PLUGINS = tuple(
    DetectorPlugin(
        name=name,
        summary=summary,
        load=f"{__name__}.rules:{name.capitalize()}",
        options=ThresholdOptions,
    )
    for name, summary in _SUMMARIES.items()
)
