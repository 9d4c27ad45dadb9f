"""The codecs: a module for each bitstream in codecs/, and for coders.md and decompressors.md."""

from collections.abc import Callable
from functools import partial

from ..fields import Plugin
from ..notation import Samples, Sections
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
    transform,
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
    # codecs/published.md: most of these share a bitstream, and differ only in their encoders.
    **dict.fromkeys(range(20, 23), mlp_predictor.decode),
    30: partial(beat_autoencoder.decode, resampled=False, exact_peaks=True),
    31: partial(beat_autoencoder.decode, resampled=True, exact_peaks=False),
    32: partial(beat_autoencoder.decode, resampled=True, exact_peaks=False),
    33: partial(beat_autoencoder.decode, resampled=False, exact_peaks=False),
    **dict.fromkeys(range(40, 50), fan.decode),
    50: transform.decode,
}


def decode(codec: Plugin, sections: Sections, leads: int, frames: int) -> Samples:
    """Give a block's sections to its codec."""
    return DECODERS[codec.built_in("codec", codec.id in DECODERS)](sections, leads, frames)
