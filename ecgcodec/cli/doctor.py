"""`ecgcodec doctor`."""

import platform
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

import ecgcodec
from ecgcodec.cli.messages import FAILURE, progress_bar, show, show_json, size_text
from ecgcodec.cli.options import json_flag
from ecgcodec.cli.plugins import entries
from ecgcodec.errors import EcgCodecError
from ecgcodec.extras import EXTRAS, has_extra
from ecgcodec.native import library
from ecgcodec.registry import CodecPlugin, FilterPlugin, FormatPlugin, installed


@click.command("doctor")
@click.option("--compile", "compiling", is_flag=True, help="Fill the kernel cache first.")
@json_flag
def command(compiling: bool, as_json: bool) -> None:
    """Show what is installed, and what is amiss. The exit status is 1 if a plugin is broken."""
    if compiling:
        _fill_cache()
    broken = {entry["name"]: entry["error"] for entry in entries() if entry["error"]}
    facts = {
        "version": ecgcodec.__version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "native": bool(library.paths()),
        "vector_path": library.path(),
        "kernel_cache": _cache(),
        "extras": {extra: has_extra(extra) for extra in EXTRAS},
        "broken_plugins": broken,
    }
    show_json(facts) if as_json else show("\n".join(_lines(facts)))
    sys.exit(FAILURE if broken else 0)


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    yield f"ecgcodec {facts['version']}, Python {facts['python']}"
    off = "switched off by ECGCODEC_NATIVE" if facts["native"] else "missing; Python does its work"
    path, cache = facts["vector_path"], facts["kernel_cache"]
    yield f"C library: {f'in use, vector path {path}' if path else off}"
    yield "Kernel cache: " + (
        f"{cache['kernels']} kernels, {size_text(cache['bytes'])}, under {cache['folder']}"
        if cache["folder"]
        else "none, so each run compiles; set NUMBA_CACHE_DIR to a folder that you can write to"
    )
    for title, wanted in (("Extras", True), ("Extras not installed", False)):
        names = [extra for extra, there in facts["extras"].items() if there == wanted]
        yield f"{title}: {', '.join(names) or 'none'}"
    yield f"Broken plugins: {len(facts['broken_plugins']) or 'none'}"
    yield from (f"  {name}: {error}" for name, error in facts["broken_plugins"].items())


def _cache() -> dict[str, Any]:
    """numba caches beside each module, or else in one folder with a part for each package."""
    from ecgcodec.toolkit.kernels import kernel

    probe: Any = kernel(_lines)
    folders = []
    if path := probe.stats.cache_path:
        specs = filter(None, map(find_spec, ("ecgcodec", "ecgcodec_builtin")))
        packages = [Path(spec.origin or "").parent for spec in specs]
        folders = packages if Path(path).name == "__pycache__" else [Path(path).parent]
    sizes = [file.stat().st_size for folder in folders for file in folder.rglob("*.nbc")]
    return {
        "folder": " and ".join(map(str, folders)) or None,
        "kernels": len(sizes),
        "bytes": sum(sizes),
    }


def _fill_cache() -> None:
    """Do every job once, on a synthetic ECG. A plugin that cannot do it compiles when used."""
    from ecgcodec.testing.synthetic import synthetic_ecg

    recording = synthetic_ecg(30).recording()

    def through(name: str, **settings: Any) -> None:
        with tempfile.TemporaryDirectory() as folder:
            source = ecgcodec.read(ecgcodec.export(recording, folder, name)[0], fs=recording.fs)
            ecgcodec.compress(source, **settings)

    encode = partial(ecgcodec.compress, recording)
    jobs: list[Callable[[], object]] = [
        lambda: ecgcodec.compare(recording, encode(preset="diagnostic")),
        *(partial(encode, **bound) for bound in ({"max_error": 4}, {"prdn": 5}, {"ratio": 10})),
        *(partial(encode, codec=plugin.name) for plugin in installed(CodecPlugin)),
        *(partial(ecgcodec.apply_filters, recording, [p.name]) for p in installed(FilterPlugin)),
        *(partial(through, plugin.name) for plugin in installed(FormatPlugin) if plugin.exports),
    ]
    with progress_bar("compiling") as progress, warnings.catch_warnings(action="ignore"):
        for number, job in enumerate(jobs):
            progress(number / len(jobs))
            with suppress(EcgCodecError):
                job()
