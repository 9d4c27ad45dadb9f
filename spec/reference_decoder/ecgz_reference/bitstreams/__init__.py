"""The codecs: a module for each bitstream in codecs/, and for coders.md and decompressors.md."""

from collections.abc import Callable
from functools import partial

from ..fields import Plugin
from ..notation import Samples, Sections
from . import (
    beat_autoencoder,
    beats,
    default,
    dual_klt,
    fan,
    fast,
    live,
    maximum,
    mlp_predictor,
    near_lossless,
    transform,
    wavelet,
)

DECODERS: dict[int, Callable[..., Samples]] = {
    1: fast.decode,
    2: default.decode,
    3: maximum.decode,
    4: live.decode,
    10: beats.decode,
    11: wavelet.decode,
    12: near_lossless.decode,
    # codecs/published.md: most of these share a bitstream, and differ only in their encoders.
    **dict.fromkeys(range(20, 23), mlp_predictor.decode),
    30: partial(beat_autoencoder.decode, resampled=False, exact_peaks=True),
    31: partial(beat_autoencoder.decode, resampled=True, exact_peaks=False),
    32: partial(beat_autoencoder.decode, resampled=True, exact_peaks=False),
    33: partial(beat_autoencoder.decode, resampled=False, exact_peaks=False),
    **dict.fromkeys(range(40, 50), fan.decode),
    50: transform.decode,
    51: dual_klt.decode,
}
LATEST_VERSIONS = dict.fromkeys(range(30, 34), 2)
"""The codecs that have several versions. Their decoders take a `version`."""


def decode(codec: Plugin, sections: Sections, leads: int, frames: int) -> Samples:
    """Give a block's sections to its codec."""
    number = codec.built_in("codec", codec.id in DECODERS, LATEST_VERSIONS.get(codec.id, 1))
    keywords = {"version": codec.version} if number in LATEST_VERSIONS else {}
    return DECODERS[number](sections, leads, frames, **keywords)
