"""Look into the files that an archive keeps as bytes, of which its catalog knows only the names."""

import posixpath
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import TypeVar

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.entries import Entry, Kind, PathInfo
from ecgcodec.archive.members import fault, source_file
from ecgcodec.archive.runners import Runner, told, with_warnings
from ecgcodec.archive.store import Store
from ecgcodec.archive.unpacked import Unpacked, files_inside
from ecgcodec.errors import EcgCodecError, InputError, SourceError, warn
from ecgcodec.recording import Blob
from ecgcodec.registry import Format
from ecgcodec.registry.faults import blamed_on
from ecgcodec.sources.formats import HEAD_BYTES, ReadOptions, read_source, recognise
from ecgcodec.storage.blobs import sha256_of
from ecgcodec.storage.folders import BlobFolder
from ecgcodec.storage.wrappers import is_wrapper

T = TypeVar("T")


def patients(store: Store, catalog: Catalog, runner: Runner) -> dict[Entry, str]:
    """Return the ids in those of a format that was unknown when they were stored."""
    found = _look_into(store, catalog.members_as_bytes(), _patient_of, runner)
    return {entry: patient for entry, patient in found if patient is not None}


def wrappers_holding(
    store: Store, catalog: Catalog, files: Sequence[PathInfo], runner: Runner
) -> list[Entry]:
    """Return the zip, tar and gzip files that hold a copy of any of these files."""
    wrappers = (entry for entry in catalog.members_as_bytes() if is_wrapper(entry.files[0].name))
    look = partial(files_inside, sizes={file.size for file in files})
    digests = {file.digest for file in files} - {b""}
    return [
        entry
        for entry, inside in _look_into(store, wrappers, look, runner)
        if any(file.digest in digests for file in inside)
    ]


def is_unpacked_too(store: Store, catalog: Catalog, wrapper: Entry) -> bool:
    """Tell whether the archive holds each of a wrapper's files exactly, in a folder of its name."""

    def is_held(path: bytes) -> bool:
        exact = (entry for entry in catalog.versions(path) if not entry.lossy)
        held = {file.digest for entry in exact for file in entry.files if file.path == path}
        return bool(held) and sha256_of(opened.open(path)) in held

    with suppress(EcgCodecError):
        opened = Unpacked(_content(store, wrapper), own := wrapper.files[0], own.name)
        files = (info.path for info in opened.infos() if info.kind == Kind.FILE)
        return not opened.refused and all(map(is_held, files))
    return False


def _look_into(
    store: Store, entries: Iterable[Entry], look: Callable[[Blob, PathInfo], T], runner: Runner
) -> Iterator[tuple[Entry, T]]:
    by_shard = (list(own) for _, own in groupby(entries, lambda entry: entry.shard))
    work = partial(with_warnings, partial(_look_into_shard, store, look))
    for found in told(runner.map(work, by_shard)):
        yield from found


def _look_into_shard(
    store: Store, look: Callable[[Blob, PathInfo], T], entries: list[Entry]
) -> list[tuple[Entry, T]]:
    found = []
    for entry in entries:
        try:
            found.append((entry, look(_content(store, entry), entry.files[0])))
        except EcgCodecError as error:
            warn(f"{fault(entry.files[0].name, error)}. It is not searched")
    return found


def _content(store: Store, entry: Entry) -> Blob:
    content = source_file(store.member(entry), entry, entry.files[0]).content
    assert content is not None
    return content


def _patient_of(content: Blob, info: PathInfo) -> str | None:
    plugin = recognise(name := posixpath.basename(info.name), content.read(0, HEAD_BYTES))
    if plugin is None or type(plugin.worker).patient is Format.patient:
        return None
    with suppress(SourceError, InputError), warnings.catch_warnings(action="ignore"):
        recording = read_source(BlobFolder({name: content}, ""), name, plugin, ReadOptions())
        with blamed_on(plugin):
            return plugin.worker.patient(recording.envelope).id if recording.envelope else None
    return None
