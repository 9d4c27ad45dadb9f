"""Named sets of bounds, chosen by what they keep of a reading: see benchmarks/presets.py."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Preset:
    """Bounds as `compress` takes them. All hold together, on each lead."""

    summary: str
    bounds: Mapping[str, float | str]


PRESETS = {
    "diagnostic": Preset(
        "keeps beats, labels, intervals and the ST level", {"rms": "7uV", "prdn": 4.5}
    ),
    "monitoring": Preset("keeps beats and rhythm", {"rms": "25uV", "prdn": 12}),
}
