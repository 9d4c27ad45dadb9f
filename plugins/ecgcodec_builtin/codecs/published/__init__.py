"""The published compression methods, for study and comparison (docs/methods.md)."""

from typing import Any

from ecgcodec.registry import CodecPlugin
from ecgcodec_builtin.codecs.published import options

_MAX_ERROR = frozenset({"max_error"})


def _method(
    number: int, name: str, worker: str, settings: type, summary: str, **promises: Any
) -> CodecPlugin:
    family, _, attribute = worker.partition(":")
    return CodecPlugin(
        name=name,
        id=number,
        summary=summary,
        load=f"{__name__}.{family}.codecs:{attribute}",
        options=settings,
        stores_points=family == "points",
        describes=family == "beats",
        version=2 if family == "beats" else 1,
        _filters_option="filters" if family == "beats" else None,
        tolerance_option="tolerance" if hasattr(settings, "tolerance") else None,
        lossless=promises.pop("lossless", False),
        **promises,
    )


def _aperture(number: int, name: str, worker: str, summary: str) -> CodecPlugin:
    return _method(number, name, worker, options.PointOptions, summary, bounds=_MAX_ERROR)


PLUGINS = (
    _method(
        20,
        "mlp-predictor",
        "prediction:MlpPredictor",
        options.MlpOptions,
        "A 4-7-1 network predicts each sample (Kannan and Eswaran 2007)",
        lossless=True,
    ),
    _method(
        21,
        "linear-predictor",
        "prediction:LinearPredictor",
        options.LinearOptions,
        "Least-squares linear prediction, the baseline of mlp-predictor",
        lossless=True,
    ),
    _method(
        22,
        "dpcm",
        "prediction:Dpcm",
        options.DpcmOptions,
        "Differential pulse code modulation",
        bounds=_MAX_ERROR,
    ),
    _method(
        30,
        "beat-autoencoder",
        "beats:BeatAutoencoder",
        options.AutoencoderOptions,
        "Two hidden values a beat, aberrant beats uncompressed (Alemayehu 2008)",
    ),
    _method(
        31,
        "nlpca",
        "beats:Nlpca",
        options.NlpcaOptions,
        "A five-layer bottleneck network over resampled beats (Lascu and Lascu)",
    ),
    _method(
        32,
        "pca",
        "beats:Pca",
        options.PcaOptions,
        "Principal components of resampled beats, the linear twin of nlpca",
    ),
    _method(
        33,
        "cycle-to-cycle",
        "beats:CycleToCycle",
        options.CycleOptions,
        "One stored cycle stands for every beat like it",
    ),
    _aperture(40, "fan", "points:Fan", "Lines within a tolerance, found by converging slopes"),
    _aperture(41, "sapa", "points:Fan", "Scan-along polygonal approximation: the points of fan"),
    _aperture(42, "foi", "points:Fan", "First-order interpolator, 2 degrees of freedom: as fan"),
    _aperture(43, "zop", "points:Zop", "Zero-order predictor with a floating aperture"),
    _aperture(44, "fop", "points:Fop", "First-order predictor with a floating aperture"),
    _aperture(45, "zoi", "points:Zoi", "Zero-order interpolator"),
    _method(46, "aztec", "points:Aztec", options.PointOptions, "Plateaus and slopes"),
    _method(
        47,
        "turning-point",
        "points:TurningPoint",
        options.DrawingOptions,
        "One sample of every two, the one at which the signal turns",
    ),
    _method(
        48,
        "cortes",
        "points:Cortes",
        options.CortesOptions,
        "Long plateaus, and turning points between them",
    ),
    _method(
        49,
        "peak-picking",
        "points:PeakPicking",
        options.PeakOptions,
        "Maxima, minima and the sharpest bends between them",
    ),
    _method(
        50,
        "transform",
        "transform:Transform",
        options.TransformOptions,
        "Karhunen-Loève, Fourier, cosine, Walsh or Haar coefficients",
    ),
    _method(
        51,
        "dual-klt",
        "transform:DualKlt",
        options.DualOptions,
        "The Karhunen-Loève transform across the leads, and then along each",
    ),
)
