"""Copy an archive, or a part of it, into a new one, with no files on disk between."""

import os
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from zlib import crc32

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.entries import Entry, Kind, PathInfo
from ecgcodec.archive.members import fault, standing_alone
from ecgcodec.archive.new_shard import NewShard, Target, add_missing_parity
from ecgcodec.archive.patterns import Patterns
from ecgcodec.archive.restoring.handover import Export, plan_exports, recordings_of
from ecgcodec.archive.restoring.pseudonyms import Pseudonyms
from ecgcodec.archive.runners import Runner, told, with_warnings
from ecgcodec.archive.selection import Selection, unseen_ancestors
from ecgcodec.archive.store import SHARDS_A_RUN, Store, key_of, refuse_url
from ecgcodec.archive.upkeep.rewriting import Rewrite, run_by_run
from ecgcodec.container.reader import Container
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.encode.originals import require_portable
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import (
    DamagedError,
    EcgCodecError,
    InputError,
    OutputError,
    SourceError,
    located,
    warn,
)
from ecgcodec.recording import Recording
from ecgcodec.registry import FormatPlugin, find
from ecgcodec.registry.discovery import policy
from ecgcodec.sources.formats import ReadOptions, read_source
from ecgcodec.storage.folders import BlobFolder
from ecgcodec.storage.opening import open_blob
from ecgcodec.storage.outputs import OWNER_ONLY, StrPath, writing


@dataclass(frozen=True)
class Request:
    """With `strip`, `table` is where the pseudonyms go, or None for beside the new archive."""

    patterns: Patterns
    settings: Settings
    parity: float
    strip: bool = False
    table: StrPath | None = None


@dataclass
class Copied:
    """`copied` and `encoded` count the members of this run, and `records` all of the copy."""

    copied: int = 0
    encoded: int = 0
    records: int = 0
    archive_bytes: int = 0
    lossy: bool = False
    pseudonyms: str | None = None
    errors: list[str] = field(default_factory=list)


def copy(store: Store, destination: StrPath, request: Request, runner: Runner) -> Copied:
    """Every version is copied. A stripped copy has only the latest recordings."""
    request.settings.lossless_codec()
    require_portable(request.settings, "an archive")
    done, faults = Copied(), list[str]()
    with checked_catalog(store, faults, runner, facts=True) as catalog:
        if faults or store.unfinished():
            raise DamagedError(
                f"{store.name}: is unfinished or damaged, so a copy could lack files; "
                "`ecgcodec archive verify` says why"
            )
        for number in catalog.shards():
            for entry in catalog.of_shard(number):
                request.patterns.narrowed(entry)
        if unknown := request.patterns.unused(store.name) + request.patterns.ambiguous():
            raise InputError(unknown[0])
        key = _key(catalog, request)
        new = _claim(store, destination, key)
        with new.locked():
            new.begin_run(key, 0)
            shards = _stripped if request.strip else _with_versions
            for copied, encoded in shards(store, catalog, new, request, runner, done):
                done.copied, done.encoded = done.copied + copied, done.encoded + encoded
            add_missing_parity(new, request.parity, runner)
            with checked_catalog(new, [], runner, editable=True) as made:
                made.publish(new, [_access(store)])
                done.records, done.archive_bytes = made.record_count(), new.size()
                done.lossy = any(lossy for *_, lossy in made.format_totals())
            new.end_run(key)
    return done


def _key(catalog: Catalog, request: Request) -> bytes:
    """It tells whether a folder holds the start of this very copy."""
    asked = request.patterns.given, request.patterns.excluded, request.settings, request.strip
    return ascii((catalog.shards(), sum(map(crc32, catalog.digests())), asked)).encode()


def _claim(store: Store, destination: StrPath, key: bytes) -> Store:
    refuse_url(destination)
    new = Store(Path(destination).resolve())
    if new.root.is_relative_to(store.root.resolve()):
        raise OutputError(f"{destination}: is the archive itself, or lies in it; choose another")
    mark = new.root / f"copy-{key_of(key)}"
    with writing(str(destination)):
        if not mark.exists() and new.root.exists() and os.listdir(new.root):
            raise OutputError(f"{destination}: is neither empty nor this same copy; choose another")
        new.root.mkdir(parents=True, exist_ok=True)
        mark.touch()
    return new


def _access(store: Store) -> os.stat_result:
    return os.stat(store.catalog_path) if store.catalog_path.exists() else OWNER_ONLY


def _with_versions(
    store: Store, catalog: Catalog, new: Store, request: Request, runner: Runner, done: Copied
) -> Iterator[tuple[int, int]]:
    patterns, numbers = request.patterns, catalog.shards().keys()

    def whole_record(entry: Entry) -> Entry:
        """A file comes with its record, less what is excluded. Later times follow it."""
        if entry.holder != entry.shard or (
            entry.files[0].kind == Kind.FOLDER and entry.files[0].path in above
        ):
            return entry
        kept = without.narrowed(entry)
        taken = patterns.narrowed(entry).files and kept.files[:1] == entry.files[:1]
        return kept if taken else entry._replace(files=())

    without, above = Patterns((), patterns.excluded), {b""}
    for number in numbers if patterns.given else ():
        for file in (
            f for entry in catalog.of_shard(number) for f in patterns.narrowed(entry).files
        ):
            above.update(unseen_ancestors(posixpath.dirname(file.path), above))

    def task(number: int) -> tuple[Rewrite, Settings]:
        target = Target(new, number, _access(store), request.parity)
        return Rewrite.of(store, catalog, target, set(numbers)).narrowed(
            whole_record
        ), request.settings

    missing = numbers - set(new.shard_numbers())
    return told(run_by_run(runner, partial(with_warnings, _copy_shard), missing, task))


def _copy_shard(task: tuple[Rewrite, Settings]) -> tuple[int, int]:
    """Return how many members were copied as they are, and how many encoded again."""
    (rewrite, settings), encoded = task, list[Entry]()

    def add(entry: Entry) -> None:
        try:
            if _encode(shard, rewrite.source, entry, settings):
                encoded.append(entry)
            else:
                rewrite.copy(shard, entry)
        except DamagedError as error:
            raise DamagedError(fault(entry.files[0].name, error)) from error

    with NewShard(rewrite.target) as shard:
        rewrite.write(shard, add)
        if shard.listed or rewrite.erasures:
            shard.commit()
    return sum(entry.has_member for entry in rewrite.entries) - len(encoded), len(encoded)


def _encode(shard: NewShard, store: Store, entry: Entry, settings: Settings) -> bool:
    """Add a recording with other settings, unless they would leave it as it is."""
    if not entry.format or settings == Settings(threads=1):
        return False
    stored, infos = store.member(entry), {entry.inner_name(file): file for file in entry.files}
    if not settings.lossy:
        container, wanted = stored.container, settings.lossless_codec()[0].reference
        codecs = {container.block(blocks[0]).codec for blocks in container.blocks if len(blocks)}
        if entry.lossy or (codecs == {wanted} and not settings.block and not settings.options):
            return False
    with shard.spool() as spool:
        member = StoredFile(Container(standing_alone(stored, infos, spool), stored.name), threads=1)
        try:
            shard.add_recording(member.recording, settings, entry.format, entry.folder, infos)
        except (OutputError, SourceError, DamagedError):
            raise
        except EcgCodecError as error:
            warn(f"{stored.name}: {error} (copied as it is)")
            return False
    return True


def _stripped(
    store: Store, catalog: Catalog, new: Store, request: Request, runner: Runner, done: Copied
) -> Iterator[tuple[int, int]]:
    pseudonyms = Pseudonyms(new.root, request.table)
    done.pseudonyms, there = pseudonyms.table, new.shard_numbers()
    for entry in islice((e for number in there for e in new.shard(number).entries([])), 1):
        if not pseudonyms.gave(entry.files[0].name):
            raise OutputError(
                f"{new.name}: has the pseudonyms of another table than {pseudonyms.table}; "
                "name that one with --map"
            )
    plans = plan_exports(
        catalog, Selection(catalog, request.patterns, None, done.errors), pseudonyms
    )
    tasks = (
        (store, Target(new, number, _access(store), request.parity), plan, request.settings)
        for number, plan in enumerate(plans, SHARDS_A_RUN + 1)
        if number not in there
    )
    return told(runner.map(partial(with_warnings, _strip_shard), tasks))


def _strip_shard(task: tuple[Store, Target, Sequence[Export], Settings]) -> tuple[int, int]:
    store, target, exports, settings = task
    with NewShard(target) as shard:
        for export in exports:
            with located(export.entry.files[0].name):
                for stem, recording in recordings_of(store, export, stripped=True):
                    _add_exported(shard, recording, stem, settings)
        shard.commit()
    return 0, len(shard.listed)


def _add_exported(shard: NewShard, recording: Recording, stem: str, settings: Settings) -> None:
    """A member restores files, so a stripped recording becomes those of the usual export."""
    plugin, (parent, name) = find(FormatPlugin, policy().EXPORT), posixpath.split(stem)
    with shard.spool() as spool:
        edges = {}
        for file, pieces in plugin.worker.export(recording, name):
            start = spool.tell()
            spool.writelines(pieces)
            edges[file] = start, spool.tell()
        spool.seek(0)
        exported = open_blob(spool)[0]
        folder = BlobFolder({file: exported.slice(*ends) for file, ends in edges.items()}, parent)
        infos = {
            f: PathInfo(os.fsencode(posixpath.join(parent, f)), int(Kind.FILE), 0o644, 0, 0, 0)
            for f in edges
        }
        # A record's own header comes after those of its segments.
        waiting = [file for file in reversed(edges) if file.endswith(policy().HEADER_SUFFIX)]
        while waiting:
            read = read_source(folder, waiting[0], plugin, ReadOptions())
            read = read.replace(history=recording.history, envelope=read.envelope)
            entry = shard.add_recording(read, settings, plugin.name, os.fsencode(parent), infos)
            waiting = [file for file in waiting if file not in map(entry.inner_name, entry.files)]
