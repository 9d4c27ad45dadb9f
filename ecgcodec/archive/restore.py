"""Write an archive's tree, or a part of it, into a folder and nowhere else."""

import os
import posixpath
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from ecgcodec.archive.choice import Choice, lineage
from ecgcodec.archive.convert import ByteProgress
from ecgcodec.archive.entries import Entry, Facts, Kind
from ecgcodec.archive.layout import Layout
from ecgcodec.archive.manifest import trusted
from ecgcodec.archive.members import Members, fault, pieces, shard_faults, source_file
from ecgcodec.archive.runners import Runner
from ecgcodec.errors import EcgCodecError, OutputError, warn
from ecgcodec.pipeline.outputs import StrPath, writing
from ecgcodec.pipeline.restoring import Destination, path_inside

# Owners are not kept, so a restored program must not run as whoever restored it.
_FILE_BITS = 0o777 | stat.S_ISVTX
_OWNER_ONLY = os.stat_result((0o600, 0, 0, 0, 0, -1, 0, 0, 0, 0))


@dataclass
class Restored:
    files: int = 0
    source_bytes: int = 0
    lossy: bool = False
    errors: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Task:
    layout: Layout
    entries: list[Entry]
    out: str
    overwrite: bool


def restore(
    layout: Layout,
    out: StrPath,
    runner: Runner,
    *,
    patterns: Sequence[str] = (),
    as_of: int | None = None,
    overwrite: bool = False,
    progress: ByteProgress = lambda done, total: None,
) -> Restored:
    """Restore the latest version of every path, or the latest that run `as_of` had."""
    out, total = os.path.abspath(out), Restored()
    if Path(out).resolve().is_relative_to(layout.root.resolve()):
        raise OutputError(f"{out}: lies inside the archive; choose another folder")
    if os.path.exists(out) and not os.path.isdir(out):
        raise OutputError(f"{out}: is a file; name a folder")
    faults: list[str] = []
    with trusted(layout, faults) as manifest:
        for message in faults:
            warn(message)
        if faults:
            total.errors += [f"{fault}, so files may be missing" for fault in shard_faults(layout)]
        if layout.unfinished():
            total.errors.append(
                f"{layout.root}: is unfinished, so files of its source may be missing"
            )
        chosen = Choice(manifest, patterns, as_of, total.errors)
        fresh = not os.path.isdir(out) or not os.listdir(out)
        size = int(manifest.value("SELECT total(size) FROM files"))
        folders = _Folders(out, chosen)

        def tasks() -> Iterator[_Task]:
            for entries in filter(None, chosen.by_shard(Kind.FILE)):
                for file in (file for entry in entries for file in entry.files):
                    folders.prepare(posixpath.dirname(file.path))
                yield _Task(layout, entries, out, overwrite)

        for done in runner.map(_restore_files, tasks()):
            total.files += done.files
            total.source_bytes += done.source_bytes
            total.lossy |= done.lossy
            total.errors += done.errors
            progress(total.source_bytes, size)
        # Links come after files, so that none is written through one. Folders get their times last.
        for facts in chosen.each(Kind.FOLDER):
            folders.prepare(facts.path)
            _attempt(total, _make_folder, out, facts)
        for facts in chosen.each(Kind.LINK):
            folders.prepare(posixpath.dirname(facts.path))
            _attempt(total, _make_link, out, facts, overwrite)
        for facts in reversed(folders.unlocked):
            _attempt(total, _finish_folder, out, facts)
        for facts in chosen.each(Kind.FOLDER, deepest_first=True):
            if facts.path or fresh:
                _attempt(total, _finish_folder, out, facts)
        total.errors += [
            f"{layout.root}: no path matches {pattern!r}; * matches / too"
            for pattern in patterns
            if pattern not in chosen.used
        ]
    return total


class _Folders:
    """Makes each folder before anything goes into it, no more open to others than its source.

    `unlocked` are those that an earlier restore left read-only, and that need their mode back.
    """

    def __init__(self, out: str, chosen: Choice) -> None:
        self.unlocked: list[Facts] = []
        self._out, self._chosen = out, chosen
        self._once = lru_cache(maxsize=4096)(self._make)

    def prepare(self, folder: bytes) -> None:
        for step in lineage(folder):
            self._once(step)

    def _make(self, folder: bytes) -> None:
        if (facts := self._chosen.folder(folder)) is None:
            return
        mode = facts.mode & 0o7777
        # What fails here fails again, and is reported, when the folder is used.
        with suppress(OutputError, OSError):
            path = path_inside(self._out, facts.name) if folder else self._out
            if not os.path.lexists(path):
                os.makedirs(path, mode & 0o777 | stat.S_IRWXU)
            elif os.lstat(path).st_mode == stat.S_IFDIR | mode and ~mode & stat.S_IRWXU:
                os.chmod(path, mode | stat.S_IRWXU)
                self.unlocked.append(facts)


def _restore_files(task: _Task) -> Restored:
    done, members = Restored(), Members(task.layout)
    # The archive stays, so as with tar no file waits for the disk.
    destination = Destination(task.out, task.overwrite, [_OWNER_ONLY], sync=False)
    for entry in task.entries:
        try:
            stored = members.open(entry)
            originals = [source_file(stored, entry, f) for f in entry.files] if entry.lossy else []
            files = ((facts.name, pieces(stored, entry, facts)) for facts in entry.files)
            for path, facts in zip(destination.write(files, originals), entry.files, strict=True):
                _set_status(str(path), facts, facts.mode & _FILE_BITS)
        except EcgCodecError as error:
            done.errors.append(fault(entry.files[0].name, error))
        else:
            done.files += len(entry.files)
            done.source_bytes += sum(facts.size for facts in entry.files)
            done.lossy |= entry.lossy
    return done


def _attempt(total: Restored, step: Callable[..., None], *arguments: object) -> None:
    try:
        step(*arguments)
    except EcgCodecError as error:
        if str(error) not in total.errors[-1:]:
            total.errors.append(str(error))


def _set_status(path: str, facts: Facts, mode: int | None) -> None:
    with writing(path):
        if mode is not None and not os.path.islink(path):
            os.chmod(path, mode)
        if os.utime in os.supports_follow_symlinks:
            os.utime(path, ns=(facts.mtime, facts.mtime), follow_symlinks=False)
        elif not os.path.islink(path):
            os.utime(path, ns=(facts.mtime, facts.mtime))


def _make_folder(out: str, facts: Facts) -> None:
    path = path_inside(out, facts.name) if facts.path else out
    with writing(path):
        os.makedirs(path, exist_ok=True)


def _finish_folder(out: str, facts: Facts) -> None:
    path = path_inside(out, facts.name) if facts.path else out
    if os.path.isdir(path) and not os.path.islink(path):
        _set_status(path, facts, facts.mode & 0o7777)


def _make_link(out: str, facts: Facts, overwrite: bool) -> None:
    path, target = path_inside(out, facts.name), os.fsdecode(facts.digest)
    if not target or "\0" in target:
        raise OutputError(f"{path}: the link's target is malformed; restore a backup")
    with writing(path):
        if not (os.path.islink(path) and os.readlink(path) == target):
            if os.path.lexists(path) and not overwrite:
                raise OutputError(f"{path}: exists already; use -f to overwrite it")
            if os.path.lexists(path):
                os.unlink(path)
            os.symlink(target, path)
    _set_status(path, facts, None)
