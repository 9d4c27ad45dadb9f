"""What every lossy codec promises under a bound."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from hypothesis import strategies as st
from numpy.typing import NDArray

import ecgcodec
from ecgcodec.registry import Codec, CodecPlugin
from ecgcodec.registry.codecs import implements
from ecgcodec.registry.discovery import id_of
from ecgcodec.testing.blocks import assert_resembles, block_of, decode
from ecgcodec.testing.checks import NothingToCheck, holds
from ecgcodec.testing.strategies import edge_arrays, rates, sample_arrays
from ecgcodec.testing.synthetic import synthetic_ecg

_BOUNDS: dict[str, st.SearchStrategy[float]] = {
    "max_error": st.integers(0, 20) | st.floats(0, 1e10),
    "rms": st.floats(0.1, 20) | st.floats(0, 1e10),
    "prdn": st.floats(0.1, 120),
    "prd": st.floats(0.1, 120),
}
_SOME_BOUNDS = st.lists(st.sampled_from(list(_BOUNDS)), min_size=1, max_size=2).flatmap(
    lambda names: st.fixed_dictionaries({name: _BOUNDS[name] for name in names})
)
_EDGES = [
    {"samples": samples, "fs": 360.0, "bounds": {"prdn": 9, "max_error": 6}, "marked": False}
    for samples in edge_arrays()[-2:]
]


def _assert_within(
    original: NDArray[Any], decoded: NDArray[Any], bounds: Mapping[str, Any]
) -> None:
    """Check one lead by the plain definitions, which share no code with the encoder's check."""
    before = original.astype(np.float64)
    errors = decoded - before
    rms = np.sqrt(np.mean(errors**2))
    assert np.ptp(before) or not rms, "a constant lead changed"
    limits = {
        "max_error": (np.abs(errors).max(), 1),
        "rms": (rms, 1),
        "prdn": (rms, before.std() / 100),
        "prd": (rms, np.sqrt(np.mean(before**2)) / 100),
    }
    for name, bound in bounds.items():
        measured, scale = limits[name]
        assert measured <= bound * scale, f"{name} is broken"


@holds(
    CodecPlugin,
    when=lambda plugin: not plugin.lossless,
    samples=sample_arrays(min_frames=1, max_leads=3),
    fs=rates(),
    bounds=_SOME_BOUNDS,
    marked=st.booleans(),
    always=_EDGES,
)
def bounds_hold(
    plugin: CodecPlugin, samples: NDArray[Any], fs: float, bounds: dict[str, Any], marked: bool
) -> None:
    invalid = int(samples[len(samples) // 2, 0]) if marked else None
    data = ecgcodec.compress(
        samples, fs, codec=id_of(plugin), invalid=invalid, verify=False, **bounds
    )
    decoded = ecgcodec.decompress(data)
    assert np.array_equal(decoded == invalid, samples == invalid), "an invalid sample came or went"
    for before, after in zip(samples.T, decoded.T, strict=True):
        if (valid := before != invalid).any():
            _assert_within(before[valid], after[valid], bounds)


@holds(
    CodecPlugin,
    when=lambda plugin: "max_error" in plugin.bounds,
    samples=sample_arrays(min_frames=1, max_leads=3, dtypes=("int16", "uint8", "int32")),
    tolerance=st.integers(0, 20),
)
def tolerance_is_a_true_bound(plugin: CodecPlugin, samples: NDArray[Any], tolerance: int) -> None:
    """The correction layer would hide a broken promise, so this asks the codec alone."""
    block = block_of(plugin, samples)
    tuner = plugin.worker.tune(block, plugin.parse_options())
    assert tuner is not None, "it promises max_error, but has no tuner"
    decoded = decode(plugin, block, tuner.encode(np.full(samples.shape[1], float(tolerance))))
    assert np.abs(decoded - block.samples.astype(np.int64)).max() <= tolerance, (
        "a sample is further off"
    )


def _tunes(plugin: CodecPlugin) -> bool:
    return not plugin.lossless and implements(plugin, Codec.tune)


@holds(CodecPlugin, when=_tunes)
def a_fine_tolerance_keeps_the_ecg(plugin: CodecPlugin) -> None:
    block = block_of(plugin, synthetic_ecg(20).samples)
    if (tuner := plugin.worker.tune(block, plugin.parse_options())) is None:
        raise NothingToCheck
    assert_resembles(decode(plugin, block, tuner.encode(np.ones(2))), block)


@holds(
    CodecPlugin,
    when=_tunes,
    samples=sample_arrays(min_frames=1, max_leads=3),
    tolerance=st.floats(0, 50),
    always=[{"samples": synthetic_ecg(12).samples, "tolerance": value} for value in (0.7, 5.0)],
)
def preview_is_what_decoding_gives(
    plugin: CodecPlugin, samples: NDArray[Any], tolerance: float
) -> None:
    block, tolerances = block_of(plugin, samples), np.full(samples.shape[1], tolerance)
    tuner = plugin.worker.tune(block, plugin.parse_options())
    if tuner is not None and (preview := tuner.preview(tolerances)) is not None:
        preview = preview.copy()
        assert np.array_equal(preview, decode(plugin, block, tuner.encode(tolerances))), (
            "the preview differs"
        )
