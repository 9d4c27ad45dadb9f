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
class _Job:
    store: Store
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
        for info in chosen.each(Kind.LOST):
            warn(f"{info.name}: is lost, and its loss was accepted")
        run = _Run(_Job(store, out, overwrite), chosen, runner, total)
        if handover:
            run.export(catalog, handover)
        if not (handover and handover.strip):
            run.write_files(progress, catalog.total_bytes())
            run.write_links_and_folders()
    total.errors += patterns.unused(store.name)
    for message in patterns.ambiguous():
        warn(message)
    return total


class _Run:
    """The steps of one restore, in order. What they do and what fails is added to `total`."""

    def __init__(self, job: _Job, chosen: Selection, runner: Runner, total: Restored) -> None:
        self._job, self._chosen, self._runner, self._total = job, chosen, runner, total
        self._fresh = not os.path.isdir(job.out) or not os.listdir(job.out)
        self._output, self._names = OutputFolder(job.out), Namesakes(job.out)
        self._folders = _Folders(self._output, chosen)
        self._exported: set[bytes] = set()

    def export(self, catalog: Catalog, handover: Handover) -> None:
        pseudonyms = Pseudonyms(self._job.out, handover.table) if handover.strip else None
        plans = plan_exports(catalog, self._chosen, pseudonyms)
        self._total.pseudonyms = pseudonyms.table if pseudonyms else None
        if not pseudonyms:
            self._exported = {f.path for plan in plans for each in plan for f in each.entry.files}
            for path in self._exported:
                self._folders.prepare(posixpath.dirname(path))
        work = partial(with_warnings, partial(_export_shard, self._job, handover))
        for done, names in told(self._runner.map(work, plans)):
            self._total.add(done)
            for name in names:
                if self._is_free(name):
                    self._claim(name)

    def write_files(self, progress: ByteProgress, size: int) -> None:
        doubtful: list[Entry] = []

        def tasks() -> Iterator[list[Entry]]:
            for listed in self._chosen.by_shard(Kind.FILE):
                entries: list[Entry] = []
                for entry in listed:
                    files = tuple(
                        file
                        for file in entry.files
                        if file.path not in self._exported and self._is_free(file.name)
                    )
                    for file in files:
                        self._folders.prepare(posixpath.dirname(file.path))
                    late = sum(self._names.add(file.name) for file in files)
                    if files:
                        (doubtful if late else entries).append(entry._replace(files=files))
                if entries:
                    yield entries

        for done in self._runner.map(partial(_restore_files, self._job), tasks()):
            self._total.add(done)
            progress(self._total.source_bytes, size)
        # Names that this disk may not tell apart come last and singly, when a clash can be seen.
        for entry in doubtful:
            for file in entry.files:
                if self._attempt(self._names.refuse_clash, file.name):
                    self._total.add(_restore_files(self._job, [entry._replace(files=(file,))]))

    def write_links_and_folders(self) -> None:
        """Links come after files, so that none is written through one. Folders get times last."""
        for info in self._chosen.each(Kind.FOLDER):
            self._folders.prepare(info.path)
            self._attempt(_make_folder, self._output, info)
        for info in self._chosen.each(Kind.LINK):
            self._folders.prepare(posixpath.dirname(info.path))
            if self._is_free(info.name) and self._claim(info.name):
                self._attempt(_make_link, self._output, info, self._job.overwrite)
        for info in reversed(self._folders.unlocked):
            self._attempt(_finish_folder, self._output, info)
        for info in self._chosen.each(Kind.FOLDER, deepest_first=True):
            if info.path or self._fresh:
                self._attempt(_finish_folder, self._output, info)

    def _is_free(self, name: str) -> bool:
        """The archive has each path once, but an export makes up names."""
        if taken := name in self._names:
            self._total.errors.append(
                f"{name}: is the name of an export and of another file, and only one is written; "
                "restore them into two folders"
            )
        return not taken

    def _claim(self, name: str) -> bool:
        return not self._names.add(name) or self._attempt(self._names.refuse_clash, name)

    def _attempt(self, step: Callable[..., None], *arguments: object) -> bool:
        try:
            step(*arguments)
        except EcgCodecError as error:
            if str(error) not in self._total.errors[-1:]:
                self._total.errors.append(str(error))
            return False
        return True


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


def _restore_files(job: _Job, entries: Sequence[Entry]) -> Restored:
    done = Restored()
    # The archive stays, so as with tar no file waits for the disk.
    destination = Destination(job.out, job.overwrite, [OWNER_ONLY], sync=False)
    for entry in entries:
        try:
            stored = job.store.member(entry)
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


def _export_shard(
    job: _Job, handover: Handover, exports: Sequence[Export]
) -> tuple[Restored, list[str]]:
    """Return what was done, and the names that were written."""
    done, names, plugin, namesakes = Restored(), [], exporter(handover.to), Namesakes()
    for export in exports:
        entry, first = export.entry, export.entry.files[0]
        destination = Destination(
            job.out, job.overwrite, [access(first.mode)], namesakes, sync=False
        )
        originals = [SourceFile(f.name, None, size=f.size, sha256=f.digest) for f in entry.files]
        try:
            for stem, recording in recordings_of(job.store, export, handover.strip):
                parent, name = posixpath.split(stem)
                with blamed_on(plugin):
                    files = (
                        (posixpath.join(parent, f), data)
                        for f, data in plugin.worker.export(recording, name)
                    )
                    written = destination.write(files, originals)
                names += [path.relative_to(job.out).as_posix() for path in written]
                done.add(Restored(len(written), sum(map(os.path.getsize, written)), entry.lossy))
        except UnreachableError:
            raise
        except EcgCodecError as error:
            done.errors.append(fault(first.name, error))
    return done, names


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
