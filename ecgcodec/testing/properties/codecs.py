"""What every codec promises."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from hypothesis import strategies as st
from numpy.typing import NDArray

import ecgcodec
from ecgcodec.errors import DamagedError, MissingPluginError, VersionError
from ecgcodec.registry import Block, BlockShape, CodecPlugin
from ecgcodec.testing.checks import holds
from ecgcodec.testing.strategies import (
    Damage,
    damage,
    damaged,
    edge_arrays,
    rates,
    sample_arrays,
    variations,
)
from ecgcodec.testing.synthetic import synthetic_ecg

_EDGES = [{"samples": samples, "fs": 360.0} for samples in edge_arrays()]
_BEATING = st.builds(lambda leads: synthetic_ecg(12, 360, leads).samples, st.integers(1, 2))


def _compress(plugin: CodecPlugin, samples: NDArray[Any], fs: float, threads: int = 1) -> bytes:
    return ecgcodec.compress(samples, fs, codec=plugin.name, verify=False, threads=threads)


@holds(CodecPlugin, samples=sample_arrays(), fs=rates(), always=_EDGES)
def round_trip(plugin: CodecPlugin, samples: NDArray[Any], fs: float) -> None:
    decoded = ecgcodec.decompress(_compress(plugin, samples, fs))
    assert (decoded.shape, decoded.dtype) == (samples.shape, samples.dtype), "the shape changed"
    assert not plugin.lossless or np.array_equal(decoded, samples), "a sample changed"


@holds(CodecPlugin, samples=sample_arrays(max_leads=33), fs=rates(), always=_EDGES[-1:])
def same_bytes_twice(plugin: CodecPlugin, samples: NDArray[Any], fs: float) -> None:
    before = samples.copy()
    assert _compress(plugin, samples, fs) == _compress(plugin, samples, fs, 2), "the bytes differ"
    assert np.array_equal(samples, before), "the input was edited"


@holds(CodecPlugin, samples=sample_arrays(max_leads=3), a=st.floats(0, 1), b=st.floats(0, 1))
def window_equals_slice(plugin: CodecPlugin, samples: NDArray[Any], a: float, b: float) -> None:
    start, stop = sorted(round(share * len(samples)) for share in (a, b))
    data = _compress(plugin, samples, 360)
    window = ecgcodec.read(data, sampfrom=start, sampto=stop).physical
    assert np.array_equal(window, ecgcodec.decompress(data)[start:stop]), "the window differs"


@holds(
    CodecPlugin,
    samples=sample_arrays(min_frames=1, max_leads=12) | _BEATING,
    edits=damage(),
    frames_off=st.sampled_from([0, 0, 0, 1, -1, 1000]),
)
def damaged_payload_gives_our_error(
    plugin: CodecPlugin, samples: NDArray[Any], edits: Damage, frames_off: int
) -> None:
    options = plugin.parse_options()
    block = Block(
        np.ascontiguousarray(samples.T).astype(np.int32), 360.0, [None] * samples.shape[1]
    )
    model = dict(plugin.worker.train(block, options))
    block = Block(block.samples, block.fs, block.counts_per_mv, model)
    sections = dict(plugin.worker.encode(block, options))
    targets = [(0, key) for key in sorted(sections)] + [(1, key) for key in sorted(model)]
    for (part, key), moved in product(targets, variations(edits)):
        both = [dict(sections), dict(model)]
        both[part][key] = damaged(both[part][key], moved)
        hurt, hurt_model = ({key: data for key, data in part.items() if data} for part in both)
        frames = max(len(samples) + frames_off, 1)
        shape = BlockShape(samples.shape[1], frames, hurt_model, plugin.version)
        # Damage can also turn the id of a coder into one that is not installed.
        with suppress(DamagedError, VersionError, MissingPluginError):
            decoded = plugin.worker.decode(hurt, shape)
            assert (decoded.shape, decoded.dtype) == ((shape.leads, frames), np.dtype("int32"))
