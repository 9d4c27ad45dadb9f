"""The options of the built-in filters. The papers state few values; the rest are our choice."""

from dataclasses import dataclass

from ecgcodec.registry import option

# Lower edges would need more context than a long recording's pieces are given.
_LOWEST_HZ = 0.05
_HIGHEST_HZ = 1e5


@dataclass(frozen=True)
class NotchOptions:
    mains_hz: float = option(60.0, "mains frequency: 50 or 60", low=10, high=1000)


@dataclass(frozen=True)
class BinomialOptions:
    null_hz: float = option(180.0, "frequency at which the gain reaches 0", low=1, high=_HIGHEST_HZ)


@dataclass(frozen=True)
class HighpassOptions:
    window_ms: float = option(1200.0, "length of the average that is subtracted", low=20, high=2e4)


@dataclass(frozen=True)
class BandpassOptions:
    mains_hz: float = option(50.0, "first null of the low-pass", low=10, high=1000)
    highpass_hz: float = option(1.0, "-3 dB point of the high-pass", low=_LOWEST_HZ, high=10)


@dataclass(frozen=True)
class ButterworthOptions:
    cutoff_hz: float | None = option(40.0, "low-pass edge", low=_LOWEST_HZ, high=_HIGHEST_HZ)
    highpass_hz: float | None = option(
        None, "high-pass edge; above cutoff_hz it makes a band-stop", low=_LOWEST_HZ
    )
    order: int = option(5, "order of each of the two passes", low=1, high=12)


@dataclass(frozen=True)
class Chebyshev1Options(ButterworthOptions):
    ripple_db: float = option(0.1, "ripple in the pass band, each pass", low=0.001, high=3)


@dataclass(frozen=True)
class Chebyshev2Options(ButterworthOptions):
    cutoff_hz: float | None = option(60.0, "stop band's edge", low=_LOWEST_HZ, high=_HIGHEST_HZ)
    stop_db: float = option(30.0, "attenuation in the stop band, each pass", low=6, high=120)


@dataclass(frozen=True)
class EllipticOptions(Chebyshev1Options):
    stop_db: float = option(30.0, "attenuation in the stop band, each pass", low=6, high=120)


@dataclass(frozen=True)
class FirOptions:
    cutoff_hz: float = option(40.0, "frequency of half gain", low=1, high=_HIGHEST_HZ)
    order: int = option(60, "order at a rate of 9 times the cutoff", low=20, high=400)


@dataclass(frozen=True)
class YulewalkOptions:
    cutoff_hz: float = option(40.0, "middle of the transition band", low=1, high=_HIGHEST_HZ)
    order: int = option(8, "order of each pass, at a rate of 9 times the cutoff", low=4, high=12)


@dataclass(frozen=True)
class MedianOptions:
    window_ms: float = option(14.0, "length of the window; at least 3 samples", low=0, high=2000)


@dataclass(frozen=True)
class LmsOptions:
    adapt_s: float = option(2.0, "time that the hum canceller takes to adapt", low=0.2, high=10)
    highpass_hz: float | None = option(
        0.3, "half-gain frequency of the baseline stage", low=_LOWEST_HZ, high=10
    )


@dataclass(frozen=True)
class WienerOptions:
    knots: int = option(20, "corners of the piecewise-linear beat", low=6, high=100)
    detector: str = option("default", "detector that finds the beats")


@dataclass(frozen=True)
class AverageOptions:
    neighbours: int = option(8, "beats on each side that may join the average", low=1, high=32)
    correlation: float = option(0.9, "correlation that a neighbour needs to join", low=-1, high=1)
    detector: str = option("default", "detector that finds the beats")
