"""What every file format promises."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from hypothesis import strategies as st
from numpy.typing import NDArray

import ecgcodec
from ecgcodec.errors import BrokenPluginError, EcgCodecError, InputError, SourceError
from ecgcodec.recording import Envelope, Recording
from ecgcodec.registry import FormatPlugin
from ecgcodec.registry.discovery import id_of
from ecgcodec.sources.formats import as_stored
from ecgcodec.testing.checks import holds
from ecgcodec.testing.strategies import Damage, damage, damaged, sample_arrays
from ecgcodec.testing.synthetic import SyntheticEcg, synthetic_ecg

_FS = 250
_SAMPLES = sample_arrays(min_frames=2, max_leads=12, dtypes=("int16",))


@contextmanager
def _exported(plugin: FormatPlugin, samples: NDArray[Any]) -> Iterator[tuple[Path, list[Path]]]:
    """Yield the file that opens an export of the samples, and all the files."""
    recording = SyntheticEcg(np.maximum(samples, 1 - 2**15), _FS, np.zeros(0, np.int64)).recording()
    with tempfile.TemporaryDirectory() as folder:
        paths = ecgcodec.export(recording, folder, id_of(plugin))
        yield (
            max(paths, key=lambda path: plugin.recognise(path.name, path.read_bytes()[:4096])),
            paths,
        )


def _restores_or_refuses(plugin: FormatPlugin, path: Path) -> None:
    try:
        recording = _read(plugin, path)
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


def _valid_files(plugin: FormatPlugin, samples: Sequence[Path]) -> list[dict[str, Any]]:
    """None stands for an export."""
    return [{"sample": sample} for sample in (*samples, *[None] * plugin.exports)]


@contextmanager
def _copied(plugin: FormatPlugin, sample: Path | None) -> Iterator[tuple[Path, list[Path]]]:
    """Yield a copy of a sample, and of all the files of its recording."""
    if sample is None:
        with _exported(plugin, synthetic_ecg(4).samples) as exported:
            yield exported
        return
    envelope = _read(plugin, sample).envelope
    assert envelope is not None
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, file.name) for file in envelope.files]
        for file, path in zip(envelope.files, paths, strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(sample.parent / file.name, path)
        yield paths[0], paths


def _read(plugin: FormatPlugin, path: Path) -> Recording:
    """A rate is given only to a file that states none."""
    try:
        return ecgcodec.read(path, format=id_of(plugin))
    except (InputError, SourceError):
        if "fs" not in vars(plugin.parse_options()):
            raise
    return ecgcodec.read(path, format=id_of(plugin), fs=_FS)


def _assert_rebuilds(plugin: FormatPlugin, recording: Recording) -> None:
    """The core would store the difference, or the whole file, and so hide a wrong rebuild."""
    envelope = recording.envelope
    assert envelope is not None
    stored = as_stored(envelope)
    for file, later in zip(envelope.files, stored.files, strict=True):
        if envelope.reproducible and not file.verbatim and file.content is not None:
            rebuilt = b"".join(
                plugin.worker.rebuild(recording.replace(envelope=stored), stored, later)
            )
            assert len(rebuilt) == file.content.size, f"{file.name} is rebuilt to another length"
            assert rebuilt == file.content.read(), f"{file.name} is rebuilt with other bytes"


@holds(
    FormatPlugin, cases=_valid_files, trailer=st.just(b"") | st.sampled_from([b"\r\n", b"\0end"])
)
def valid_file_is_read_and_rebuilt(
    plugin: FormatPlugin, sample: Path | None, trailer: bytes
) -> None:
    """Bytes after a file's end must come back too, unless the format refuses them."""
    with _copied(plugin, sample) as (path, paths):
        assert plugin.recognise(path.name, path.read_bytes()[:4096]), "it is not recognised"
        recording = _read(plugin, path)
        assert any(signal.physical.size for signal in recording.signals), "it has no samples"
        _ = (
            recording.comments,
            recording.annotations,
            plugin.worker.patient(recording.envelope or Envelope(())),
        )
        _assert_rebuilds(plugin, recording)
        largest = max(paths, key=lambda each: each.stat().st_size)
        largest.write_bytes(largest.read_bytes() + trailer)
        with suppress(InputError, SourceError):
            _assert_rebuilds(plugin, _read(plugin, path))


@holds(FormatPlugin, cases=_valid_files, choice=st.integers(0, 3), edits=damage())
def damaged_sample_restores_or_gives_our_error(
    plugin: FormatPlugin, sample: Path | None, choice: int, edits: Damage
) -> None:
    with _copied(plugin, sample) as (path, paths):
        victim = paths[choice % len(paths)]
        victim.write_bytes(damaged(victim.read_bytes(), edits))
        _restores_or_refuses(plugin, path)
