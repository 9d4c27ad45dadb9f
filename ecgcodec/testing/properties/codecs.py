"""What every codec promises."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from hypothesis import strategies as st
from numpy.typing import NDArray

import ecgcodec
from ecgcodec.errors import (
    DamagedError,
    EcgCodecError,
    MissingPluginError,
    UsageError,
    VersionError,
)
from ecgcodec.registry import BlockShape, CodecPlugin
from ecgcodec.registry.discovery import id_of
from ecgcodec.registry.fresh import in_fresh_process
from ecgcodec.testing.blocks import assert_resembles, block_of, decode
from ecgcodec.testing.checks import NothingToCheck, holds
from ecgcodec.testing.options import option_cases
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
    return ecgcodec.compress(samples, fs, codec=id_of(plugin), verify=False, threads=threads)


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
    block = block_of(plugin, samples)
    model = dict(block.model)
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


def _long_blocks(plugin: CodecPlugin, _: object) -> list[dict[str, Any]]:
    """Past 2^13, 2^16 and 2^19 frames, and a resting ECG."""
    shapes = (9000, 2), (70_000, 1), (5000, 12), (650_000, 2)
    return [{"frames": frames, "leads": leads} for frames, leads in shapes]


@holds(CodecPlugin, cases=_long_blocks)
def blocks_of_real_sizes(plugin: CodecPlugin, frames: int, leads: int) -> None:
    block = block_of(
        plugin, synthetic_ecg(frames / 360, 360, leads).samples[: round(360 * plugin.block_seconds)]
    )
    decoded = decode(plugin, block, plugin.worker.encode(block, plugin.parse_options()))
    if plugin.lossless:
        assert np.array_equal(decoded, block.samples), "a sample changed"
    else:
        assert_resembles(decoded, block)


@holds(
    CodecPlugin,
    when=lambda plugin: bool(option_cases(plugin.options)),
    cases=lambda plugin, _: [{"options": case} for case in option_cases(plugin.options)],
)
def round_trip_at_each_option(plugin: CodecPlugin, options: dict[str, Any]) -> None:
    for samples in synthetic_ecg(4).samples, edge_arrays()[3]:
        try:
            data = ecgcodec.compress(
                samples, 360, codec=id_of(plugin), options=options, verify=False
            )
        except UsageError:
            return  # It may refuse a value, or a combination.
        decoded = ecgcodec.decompress(data)
        assert not plugin.lossless or np.array_equal(decoded, samples), "a sample changed"


def _decode_all(files: list[bytes]) -> list[NDArray[Any]]:
    return [ecgcodec.decompress(data) for data in files]


@holds(CodecPlugin)
def decodes_in_a_fresh_process(plugin: CodecPlugin) -> None:
    """A decoder has its sections, and nothing that the encoder left in memory."""
    files = [_compress(plugin, samples, 360) for samples in edge_arrays()[-2:]]
    try:
        there = in_fresh_process(_decode_all, files)
    except MissingPluginError:
        raise NothingToCheck from None  # It was registered from code that cannot be imported.
    except EcgCodecError as error:
        raise AssertionError(f"a new process cannot decode what this one wrote: {error}") from error
    assert all(map(np.array_equal, there, _decode_all(files))), "a new process gets other samples"


@holds(
    CodecPlugin,
    samples=sample_arrays(min_frames=1, max_leads=3),
    always=[{"samples": synthetic_ecg(12).samples}],
)
def leaves_its_block_alone(plugin: CodecPlugin, samples: NDArray[Any]) -> None:
    block, options = block_of(plugin, samples), plugin.parse_options()
    plugin.worker.encode(block, options)
    if tuner := plugin.worker.tune(block, options):
        tuner.preview(tolerances := np.full(samples.shape[1], 3.0))
        tuner.encode(tolerances)
    assert np.array_equal(block.samples, samples.T.astype(np.int32)), "the block was edited"
