"""The options of the published methods. Defaults are the papers', where they state one."""

from dataclasses import dataclass
from typing import Literal

from ecgcodec.registry import option
from ecgcodec_builtin.decompressors import MAX_DEGREE

MAX_ORDER, MAX_PREDICTOR_UNITS, MAX_WEIGHT_BITS = 16, 64, 24
MAX_HIDDEN_VALUES, MAX_NETWORKS = 128, 255

_CODER = "the entropy coder: fixed-width, huffman, arithmetic or run-length:then=NAME"
_ABERRANT = "the PRDN of a beat, in percent, above which it is stored uncompressed"
_DETECTOR = "the beat detector"
_EPOCHS = "the most passes over the training set"


@dataclass(frozen=True)
class DrawingOptions:
    decompressor: str | None = option(
        None, "the decompressor that the file names; by default linear, or polynomial with fit"
    )
    fit: int | None = option(
        None, "store polynomials of this degree, fitted to the samples", low=2, high=MAX_DEGREE
    )


@dataclass(frozen=True)
class PointOptions(DrawingOptions):
    tolerance: float = option(4.0, "half the aperture, in counts", low=0)


@dataclass(frozen=True)
class CortesOptions(PointOptions):
    plateau_ms: float = option(20.0, "the shortest plateau that is kept", low=0, high=1e6)


@dataclass(frozen=True)
class PeakOptions(PointOptions):
    zero_crossings: bool = option(False, "also keep where each swing crosses the lead's median")
    inflections: bool = option(False, "also keep the steepest sample of each swing")


@dataclass(frozen=True)
class DpcmOptions:
    tolerance: float = option(2.0, "the largest error, in counts; 0 is lossless", low=0)
    predictor: Literal["previous", "slope", "fitted"] = option(
        "previous", "the last sample, the line through the last two, or a fit to the last four"
    )
    coder: str = option("arithmetic", _CODER)


@dataclass(frozen=True)
class PredictorOptions:
    order: int = option(4, "the number of samples that predict the next", low=1, high=MAX_ORDER)
    training: Literal["adaptive", "single"] = option(
        "adaptive", "new weights for every span, or one set for the whole block"
    )
    span: int = option(21600, "the samples that one set of weights serves", low=256, high=2**31)
    training_samples: int = option(4320, "the samples trained on, from a span's start", low=32)
    weight_bits: int = option(
        16, "the binary places kept of each weight", low=0, high=MAX_WEIGHT_BITS
    )
    coder: str = option("arithmetic", _CODER)


@dataclass(frozen=True)
class MlpOptions(PredictorOptions):
    hidden: int = option(7, "the number of hidden units", low=1, high=MAX_PREDICTOR_UNITS)
    epochs: int = option(40, _EPOCHS, low=1)
    goal: float = option(1e-4, "the mean squared error, in mV squared, that ends training", low=0)


@dataclass(frozen=True)
class LinearOptions(PredictorOptions):
    fit: Literal["plain", "weighted"] = option("plain", "the kind of least squares")


@dataclass(frozen=True)
class BeatOptions:
    detector: str = option("af2", _DETECTOR)
    filters: str = option("", "filters to apply to the recording first, joined by +")
    aberrant_prdn: float | None = option(15.0, _ABERRANT, low=0)
    networks: int = option(MAX_NETWORKS, "the most networks in a lead", low=1, high=MAX_NETWORKS)


@dataclass(frozen=True)
class CycleOptions(BeatOptions):
    aberrant_prdn: float | None = option(30.0, _ABERRANT, low=0)


@dataclass(frozen=True)
class AutoencoderOptions(BeatOptions):
    hidden: int = option(2, "the number of hidden units", low=1, high=MAX_HIDDEN_VALUES)
    epochs: int = option(100, _EPOCHS, low=1)


@dataclass(frozen=True)
class PcaOptions(BeatOptions):
    detector: str = option("default", _DETECTOR)
    aberrant_prdn: float | None = option(None, _ABERRANT, low=0)
    hidden: int = option(8, "the number of values stored a beat", low=1, high=MAX_HIDDEN_VALUES)


@dataclass(frozen=True)
class NlpcaOptions(PcaOptions):
    hidden: int = option(4, "the width of the bottleneck", low=1, high=MAX_HIDDEN_VALUES)
    epochs: int = option(250, _EPOCHS, low=1)
    variance_ratio: float = option(
        0.8, "the share of the beats' variance that the output needs to stop early", low=0, high=1
    )
    variance_weight: float = option(
        0.0, "the weight in the cost of the variance that the output lacks", low=0, high=1000
    )


@dataclass(frozen=True)
class TransformOptions:
    tolerance: float = option(8.0, "half the step of the coefficients, in counts", low=0)
    basis: Literal["karhunen-loeve", "fourier", "cosine", "walsh", "haar"] = option(
        "cosine", "the orthogonal basis"
    )
    size: Literal[2, 4, 8, 16, 32, 64, 128] = option(64, "the samples transformed together")


@dataclass(frozen=True)
class DualOptions(TransformOptions):
    basis: Literal["karhunen-loeve", "fourier", "cosine", "walsh", "haar"] = option(
        "karhunen-loeve", "the orthogonal basis in time"
    )
