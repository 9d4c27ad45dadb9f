"""Lossy codecs: beats, wavelet and near-lossless."""

from ecgcodec.registry import CodecPlugin
from ecgcodec_builtin.codecs.lossy.options import BeatsOptions, NearLosslessOptions, WaveletOptions

_MEAN_BOUNDS = frozenset({"rms", "prd", "prdn", "ratio"})

PLUGINS = [
    CodecPlugin(
        name="beats",
        id=10,
        summary="Clusters of beats with a small basis each, and a wavelet for the remainder",
        load=f"{__name__}.beats.codec:BeatsCodec",
        options=BeatsOptions,
        lossless=False,
        tolerance_option="tolerance",
        bounds=_MEAN_BOUNDS,
    ),
    CodecPlugin(
        name="wavelet",
        id=11,
        summary="The CDF 9/7 wavelet with a dead-zone quantiser and context modelling",
        load=f"{__name__}.wavelet.codec:WaveletCodec",
        options=WaveletOptions,
        lossless=False,
        tolerance_option="tolerance",
        bounds=_MEAN_BOUNDS,
    ),
    CodecPlugin(
        name="near-lossless",
        id=12,
        summary="Prediction inside the quantisation loop, for a tight bound on every sample",
        load=f"{__name__}.near_lossless.codec:NearLosslessCodec",
        options=NearLosslessOptions,
        lossless=False,
        tolerance_option="tolerance",
        bounds=frozenset({"max_error"}),
    ),
]
