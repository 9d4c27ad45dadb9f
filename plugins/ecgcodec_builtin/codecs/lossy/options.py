"""The options of the lossy codecs."""

from dataclasses import dataclass

from ecgcodec.registry import option


@dataclass(frozen=True)
class WaveletOptions:
    tolerance: float = option(2.0, "rough RMS error in counts, when no bound is given", low=0)


@dataclass(frozen=True)
class BeatsOptions(WaveletOptions):
    detector: str = option("default", "the beat detector, as NAME or NAME:KEY=VALUE")
    rare_beat_error: float = option(
        1.5, "the most that a beat's RMS error may be, over that of the common beats", low=1.3
    )


@dataclass(frozen=True)
class NearLosslessOptions:
    tolerance: int = option(1, "largest error in counts, when no bound is given", low=0)
    detector: str = option("default", "the beat detector, as NAME or NAME:KEY=VALUE")
    beats: bool = option(True, "model the beats where that pays; false is quicker and larger")
