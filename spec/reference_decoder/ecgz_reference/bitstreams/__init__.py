"""The codecs: a module for each page of codecs/, and for coders.md and decompressors.md."""

from collections.abc import Callable

from ..fields import Plugin
from ..notation import Samples, Sections
from ..refusal import not_implemented
from . import (
    beat_autoencoder,
    beats,
    default,
    fan,
    fast,
    live,
    maximum,
    mlp_predictor,
    near_lossless,
    wavelet,
)

DECODERS: dict[int, Callable[[Sections, int, int], Samples]] = {
    1: fast.decode,
    2: default.decode,
    3: maximum.decode,
    4: live.decode,
    10: beats.decode,
    11: wavelet.decode,
    12: near_lossless.decode,
    20: mlp_predictor.decode,
    21: mlp_predictor.decode,  # `linear-predictor`, in which the coders' vectors are written
    30: beat_autoencoder.decode,
    40: fan.decode,
}

LEFT_OUT = {
    22: "dpcm",
    31: "nlpca",
    32: "pca",
    33: "cycle-to-cycle",
    41: "sapa",
    42: "foi",
    43: "zop",
    44: "fop",
    45: "zoi",
    46: "aztec",
    47: "turning-point",
    48: "cortes",
    49: "peak-picking",
    50: "transform",
}


def decode(codec: Plugin, sections: Sections, leads: int, frames: int) -> Samples:
    """Give a block's sections to its codec."""
    number = codec.built_in("codec", codec.id in DECODERS or codec.id in LEFT_OUT)
    if number in LEFT_OUT:
        raise not_implemented(f"the codec `{LEFT_OUT[number]}`")
    return DECODERS[number](sections, leads, frames)
