"""What every file format promises."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from hypothesis import strategies as st
from numpy.typing import NDArray

import ecgcodec
from ecgcodec.errors import BrokenPluginError, EcgCodecError
from ecgcodec.registry import FormatPlugin
from ecgcodec.testing.checks import holds
from ecgcodec.testing.strategies import Damage, damage, damaged, sample_arrays
from ecgcodec.testing.synthetic import SyntheticEcg

_FS = 250
_SAMPLES = sample_arrays(min_frames=2, max_leads=12, dtypes=("int16",))


@contextmanager
def _exported(plugin: FormatPlugin, samples: NDArray[Any]) -> Iterator[tuple[Path, list[Path]]]:
    """Yield the file that opens an export of the samples, and all the files."""
    recording = SyntheticEcg(np.maximum(samples, 1 - 2**15), _FS, np.zeros(0, np.int64)).recording()
    with tempfile.TemporaryDirectory() as folder:
        paths = ecgcodec.export(recording, folder, plugin.name)
        yield (
            max(paths, key=lambda path: plugin.recognise(path.name, path.read_bytes()[:4096])),
            paths,
        )


def _restores_or_refuses(plugin: FormatPlugin, path: Path) -> None:
    try:
        recording = ecgcodec.read(path, format=plugin.name, fs=_FS)
        data = ecgcodec.compress(recording, level="fast", threads=1)
    except BrokenPluginError:
        raise
    except EcgCodecError:
        return
    _ = recording.comments, recording.annotations
    with tempfile.TemporaryDirectory() as folder:
        for restored in ecgcodec.restore(data, folder):
            source = path.parent / restored.relative_to(folder)
            assert restored.read_bytes() == source.read_bytes(), f"{source.name} changed"


@holds(FormatPlugin, data=st.binary(max_size=600) | st.text("0123456789.,- \n<>").map(str.encode))
def any_bytes_restore_or_give_our_error(plugin: FormatPlugin, data: bytes) -> None:
    assert 0 <= plugin.recognise("file", data) <= 100
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "file")).write_bytes(data)
        _restores_or_refuses(plugin, path)


@holds(FormatPlugin, when=lambda plugin: plugin.exports, samples=_SAMPLES, share=st.floats(0, 1))
def export_reads_back_and_window_equals_slice(
    plugin: FormatPlugin, samples: NDArray[Any], share: float
) -> None:
    with _exported(plugin, samples) as (path, _):
        physical = ecgcodec.read(path, fs=_FS).physical
        wanted = np.maximum(samples, 1 - 2**15) / 200
        assert np.allclose(physical[: len(samples)], wanted, rtol=0, atol=1e-3), "a value changed"
        start = round(share * len(samples))
        window = ecgcodec.read(path, fs=_FS, sampfrom=start).physical
        assert np.array_equal(window, physical[start:], equal_nan=True), "the window differs"


@holds(
    FormatPlugin,
    when=lambda plugin: plugin.exports,
    samples=_SAMPLES,
    choice=st.integers(0, 3),
    edits=st.just([]) | damage(),
)
def odd_file_restores_or_gives_our_error(
    plugin: FormatPlugin, samples: NDArray[Any], choice: int, edits: Damage
) -> None:
    with _exported(plugin, samples) as (path, paths):
        victim = paths[choice % len(paths)]
        victim.write_bytes(damaged(victim.read_bytes(), edits))
        _restores_or_refuses(plugin, path)
