"""Write an archive's tree, or a part of it, into a folder and nowhere else."""

import os
import posixpath
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.entries import Entry, Kind, PathInfo
from ecgcodec.archive.members import fault, pieces, source_file
from ecgcodec.archive.patterns import Patterns
from ecgcodec.archive.restoring.handover import Export, plan_exports, recordings_of
from ecgcodec.archive.restoring.pseudonyms import Pseudonyms
from ecgcodec.archive.runners import Runner, told, with_warnings
from ecgcodec.archive.selection import Selection, unseen_ancestors
from ecgcodec.archive.store import Store
from ecgcodec.decode.restore import Destination, exporter
from ecgcodec.errors import EcgCodecError, OutputError, warn
from ecgcodec.progress import ByteProgress
from ecgcodec.recording import SourceFile
from ecgcodec.registry.faults import blamed_on
from ecgcodec.storage.names import Namesakes, name_of
from ecgcodec.storage.outputs import (
    OWNER_ONLY,
    OutputFolder,
    StrPath,
    access,
    set_mode_and_time,
    writing,
)
from ecgcodec.storage.remote import UnreachableError

# Owners are not kept, so a restored program must not run as whoever restored it.
_FILE_BITS = 0o777 | stat.S_ISVTX


@dataclass
class Restored:
    files: int = 0
    source_bytes: int = 0
    lossy: bool = False
    pseudonyms: str | None = None
    errors: list[str] = field(default_factory=list)

    def add(self, done: "Restored") -> None:
        self.files += done.files
        self.source_bytes += done.source_bytes
        self.lossy |= done.lossy
        self.errors += done.errors


class Handover(NamedTuple):
    """Recordings are exported `to` a format. With `strip`, nothing else is written."""

    to: str
    strip: bool
    table: StrPath | None


@dataclass(frozen=True)
class _Task:
    store: Store
    entries: list[Entry]
    out: str
    overwrite: bool


def restore(
    store: Store,
    out: StrPath,
    runner: Runner,
    *,
    patterns: Patterns | None = None,
    as_of: int | None = None,
    overwrite: bool = False,
    handover: Handover | None = None,
    progress: ByteProgress = lambda done, total: None,
) -> Restored:
    """Restore the latest version of every path, or the latest that run `as_of` had."""
    out, total, patterns = os.path.abspath(out), Restored(), patterns or Patterns()
    if Path(out).resolve().is_relative_to(store.root.resolve()):
        raise OutputError(f"{out}: lies inside the archive; choose another folder")
    if os.path.exists(out) and not os.path.isdir(out):
        raise OutputError(f"{out}: is a file; name a folder")
    faults: list[str] = []
    with checked_catalog(store, faults, runner, facts=bool(handover)) as catalog:
        for message in faults:
            warn(message)
        if faults:
            total.errors += [f"{fault}, so files may be missing" for fault in store.shard_faults()]
        if store.unfinished():
            total.errors.append(
                f"{store.name}: is unfinished, so files of its source may be missing"
            )
        chosen = Selection(catalog, patterns, as_of, total.errors)
        fresh = not os.path.isdir(out) or not os.listdir(out)
        size = catalog.total_bytes()
        output = OutputFolder(out)
        folders = _Folders(output, chosen)

        for info in chosen.each(Kind.LOST):
            warn(f"{info.name}: is lost, and its loss was accepted")
        exported = (
            _export(store, catalog, chosen, out, overwrite, handover, runner, total)
            if handover
            else set()
        )
        if handover and handover.strip:
            total.errors += patterns.unused(store.name)
            return total

        def tasks() -> Iterator[_Task]:
            for listed in chosen.by_shard(Kind.FILE):
                narrowed = (
                    e._replace(files=tuple(f for f in e.files if f.path not in exported))
                    for e in listed
                )
                if not (entries := [entry for entry in narrowed if entry.files]):
                    continue
                for file in (file for entry in entries for file in entry.files):
                    folders.prepare(posixpath.dirname(file.path))
                late = [e for e in entries if sum(names.add(f.name) for f in e.files)]
                doubtful.extend(late)
                yield _Task(store, [e for e in entries if e not in late], out, overwrite)

        names, doubtful = Namesakes(out), list[Entry]()
        for done in runner.map(_restore_files, tasks()):
            total.add(done)
            progress(total.source_bytes, size)
        # Names that this disk may not tell apart come last and singly, when a clash can be seen.
        for entry in doubtful:
            for file in entry.files:
                task = _Task(store, [entry._replace(files=(file,))], out, overwrite)
                if _attempt(total, names.refuse_clash, file.name):
                    total.add(_restore_files(task))
        # Links come after files, so that none is written through one. Folders get their times last.
        for info in chosen.each(Kind.FOLDER):
            folders.prepare(info.path)
            _attempt(total, _make_folder, output, info)
        for info in chosen.each(Kind.LINK):
            folders.prepare(posixpath.dirname(info.path))
            if not names.add(info.name) or _attempt(total, names.refuse_clash, info.name):
                _attempt(total, _make_link, output, info, overwrite)
        for info in reversed(folders.unlocked):
            _attempt(total, _finish_folder, output, info)
        for info in chosen.each(Kind.FOLDER, deepest_first=True):
            if info.path or fresh:
                _attempt(total, _finish_folder, output, info)
        total.errors += patterns.unused(store.name)
    return total


class _Folders:
    """Makes each folder before anything goes into it, no more open to others than its source.

    `unlocked` are those that an earlier restore left read-only, and that need their mode back.
    """

    def __init__(self, out: OutputFolder, chosen: Selection) -> None:
        self.unlocked: list[PathInfo] = []
        self._out, self._chosen = out, chosen
        self._made: set[bytes] = set()

    def prepare(self, folder: bytes) -> None:
        for step in unseen_ancestors(folder, self._made):
            self._make(step)
            self._made.add(step)

    def _make(self, folder: bytes) -> None:
        if (info := self._chosen.folder(folder)) is None:
            return
        mode = info.mode & 0o7777
        # What fails here fails again, and is reported, when the folder is used.
        with suppress(OutputError, OSError):
            path = self._out.prepare(info.name) if folder else self._out.path
            if not os.path.lexists(path):
                os.makedirs(path, mode & 0o777 | stat.S_IRWXU)
            elif os.lstat(path).st_mode == stat.S_IFDIR | mode and ~mode & stat.S_IRWXU:
                os.chmod(path, mode | stat.S_IRWXU)
                self.unlocked.append(info)


def _restore_files(task: _Task) -> Restored:
    done, store = Restored(), task.store
    # The archive stays, so as with tar no file waits for the disk.
    destination = Destination(task.out, task.overwrite, [OWNER_ONLY], sync=False)
    for entry in task.entries:
        try:
            stored = store.member(entry)
            originals = [source_file(stored, entry, f) for f in entry.files] if entry.lossy else []
            files = ((info.name, pieces(stored, entry, info)) for info in entry.files)
            for path, info in zip(destination.write(files, originals), entry.files, strict=True):
                set_mode_and_time(str(path), info.mode & _FILE_BITS, info.mtime)
        except UnreachableError:
            raise
        except EcgCodecError as error:
            done.errors.append(fault(entry.files[0].name, error))
        else:
            done.files += len(entry.files)
            done.source_bytes += sum(info.size for info in entry.files)
            done.lossy |= entry.lossy
    return done


def _export(
    store: Store,
    catalog: Catalog,
    chosen: Selection,
    out: str,
    overwrite: bool,
    handover: Handover,
    runner: Runner,
    total: Restored,
) -> set[bytes]:
    """Export the recordings, and return the paths of their own files."""
    pseudonyms = Pseudonyms(out, handover.table) if handover.strip else None
    plans = plan_exports(catalog, chosen, pseudonyms)
    total.pseudonyms = pseudonyms.table if pseudonyms else None
    tasks = ((_Task(store, [], out, overwrite), plan, handover) for plan in plans)
    for done in told(runner.map(partial(with_warnings, _export_shard), tasks)):
        total.add(done)
    return {file.path for plan in plans for export in plan for file in export.entry.files}


def _export_shard(job: tuple[_Task, Sequence[Export], Handover]) -> Restored:
    (task, exports, handover), done = job, Restored()
    plugin = exporter(handover.to)
    for export in exports:
        first = export.entry.files[0]
        destination = Destination(
            task.out,
            task.overwrite,
            [access(first.mode)],
            sync=False,
        )
        try:
            for stem, recording in recordings_of(task.store, export, handover.strip):
                parent, name = posixpath.split(stem)
                with blamed_on(plugin):
                    files = (
                        (posixpath.join(parent, f), data)
                        for f, data in plugin.worker.export(recording, name)
                    )
                    originals = [
                        SourceFile(f.name, None, size=f.size, sha256=f.digest)
                        for f in export.entry.files
                    ]
                    written = destination.write(files, originals)
                done.add(
                    Restored(len(written), sum(map(os.path.getsize, written)), export.entry.lossy)
                )
        except UnreachableError:
            raise
        except EcgCodecError as error:
            done.errors.append(fault(first.name, error))
    return done


def _attempt(total: Restored, step: Callable[..., None], *arguments: object) -> bool:
    try:
        step(*arguments)
    except EcgCodecError as error:
        if str(error) not in total.errors[-1:]:
            total.errors.append(str(error))
        return False
    return True


def _make_folder(out: OutputFolder, info: PathInfo) -> None:
    path = out.prepare(info.name) if info.path else out.path
    with writing(path):
        if not os.path.isdir(path):
            os.makedirs(path)


def _finish_folder(out: OutputFolder, info: PathInfo) -> None:
    path = out.prepare(info.name) if info.path else out.path
    if os.path.isdir(path) and not os.path.islink(path):
        set_mode_and_time(path, info.mode & 0o7777, info.mtime)


def _make_link(out: OutputFolder, info: PathInfo, overwrite: bool) -> None:
    path, target = out.prepare(info.name), name_of(info.digest)
    if not target or "\0" in target:
        raise OutputError(f"{path}: the link's target is malformed; restore a backup")
    with writing(path):
        if not (os.path.islink(path) and os.readlink(path) == target):
            if os.path.lexists(path) and not overwrite:
                raise OutputError(f"{path}: exists already; use -f to overwrite it")
            if os.path.lexists(path):
                os.unlink(path)
            os.symlink(target, path)
    set_mode_and_time(path, None, info.mtime)
