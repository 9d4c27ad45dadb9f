"""Named sets of bounds, chosen by what they keep of a reading. benchmarks/presets.py measures it."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Preset:
    """Bounds as `compress` takes them. All hold together, on each lead."""

    summary: str
    bounds: Mapping[str, float | str]


PRESETS = {
    "diagnostic": Preset(
        "keeps beats, labels, intervals and the ST level", {"rms": "12uV", "prdn": 5}
    ),
    "monitoring": Preset("keeps beats and rhythm", {"rms": "40uV", "prdn": 15}),
}
