"""Mend an archive from its parity, else from a second copy, else from its source."""

import os
import posixpath
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ecgcodec.archive.catalog.catalog import Catalog, has_right_checksum
from ecgcodec.archive.catalog.draft import Draft, checked_catalog
from ecgcodec.archive.entries import Entry
from ecgcodec.archive.facts import Facts, Survey, facts_of
from ecgcodec.archive.members import is_whole
from ecgcodec.archive.new_shard import NewShard, Target, write_parity
from ecgcodec.archive.patterns import Patterns
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import PARITY_SUFFIX, Store, shard_name
from ecgcodec.archive.tree import Tree
from ecgcodec.archive.upkeep.rewriting import Rewrite, lost, replacing, run_by_run
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import DamagedError, EcgCodecError, OutputError, warn
from ecgcodec.recording import Blob, BytesBlob, JoinedBlob
from ecgcodec.registry import FormatPlugin, find
from ecgcodec.sources.formats import ReadOptions, as_bytes, read_source
from ecgcodec.storage.blobs import sha256_of
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.folders import BlobFolder
from ecgcodec.storage.outputs import NewFile, writing


@dataclass
class Repaired:
    """Shards that were mended whole, and the first files of members that were mended one by one."""

    shards_from_parity: int = 0
    shards_from_copy: int = 0
    from_copy: list[str] = field(default_factory=list)
    from_source: list[str] = field(default_factory=list)
    shards_rewritten: int = 0
    parity_written: int = 0
    catalog_rebuilt: bool = False
    accepted: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Aids:
    """What there is to mend from, and the losses to accept. `parity` is in percent."""

    copy: Store | None
    source: Tree | None
    accepted: Patterns
    parity: float


def repair(store: Store, aids: Aids, runner: Runner) -> Repaired:
    done = Repaired()
    with store.locked(), ExitStack() as stack:
        listed = has_right_checksum(store.catalog_path)
        other = stack.enter_context(checked_catalog(aids.copy, [], runner)) if aids.copy else None
        with closing(Catalog(store.catalog_path)) if listed else nullcontext() as catalog:
            damaged = _mend_whole_shards(store, catalog, aids, runner, done)
        faults: list[str] = []
        store = Store(store.root)
        draft = stack.enter_context(
            checked_catalog(store, faults, runner, editable=True, facts=True)
        )
        done.catalog_rebuilt = bool(faults)
        if not listed and not _may_forget(store, damaged, other, aids, done):
            return done
        draft.describe_again(store, runner)
        _mend_members(store, draft, other, damaged, aids, runner, done)
    done.errors += store.unfinished_faults()
    return done


def _may_forget(
    store: Store, damaged: Collection[int], other: Catalog | None, aids: Aids, done: Repaired
) -> bool:
    """Without the catalog, nothing names the entries that a shard has lost, or a lost shard."""
    if other is None:
        warn(f"{store.name}: without its old catalog, a shard that is missing cannot be noticed")
    # The copy's shard is not taken unasked: nothing is left to tell if it holds what was erased.
    absent = set(other.shards() if other else ()) - {*store.shard_numbers(), *damaged}
    for number in sorted({*damaged, *absent}):
        faults, name = list[str](), posixpath.basename(shard_name(number))
        with suppress(DamagedError):
            if list(store.shard(number).entries(faults)) and not faults:
                continue
        if aids.accepted.matches(name, shard_name(number)):
            done.accepted.append(name)
        elif number in absent:
            done.errors.append(
                f"{store.shard_path(number)}: is only in the copy, and the catalog is lost; copy "
                f"that file here unless it holds what was erased, or give --accept-loss {name}"
            )
        else:
            done.errors.append(
                f"{store.shard_path(number)}: is damaged, and so is the catalog that named its "
                f"files; give --from a copy, or --accept-loss {name} to keep what is whole of it"
            )
    return not done.errors


# ---- Whole shards, which become what they were ----


@dataclass(frozen=True)
class _Examination:
    """`listed` is the size and the entries that the catalog gives, where it can."""

    target: Target
    listed: tuple[int, list[Entry]] | None
    copy: Store | None


def _mend_whole_shards(
    store: Store, catalog: Catalog | None, aids: Aids, runner: Runner, done: Repaired
) -> set[int]:
    """Return the shards that are still damaged."""
    sizes = catalog.shards() if catalog else {}
    # Parity without its shard is a sign that one is missing, unless the catalog knows better.
    numbers = {
        *sizes,
        *store.shard_numbers(),
        *(() if catalog else store.shard_numbers(PARITY_SUFFIX)),
    }
    tasks = (
        _Examination(
            replacing(store, store, number, aids.parity),
            (sizes[number], catalog.of_shard(number)) if catalog and number in sizes else None,
            aids.copy,
        )
        for number in sorted(numbers)
    )
    damaged = set()
    for number, state, new_parity in runner.map(_examine, tasks):
        done.shards_from_parity += state == "parity"
        done.shards_from_copy += state == "copy"
        done.parity_written += new_parity
        damaged |= {number} if state == "damaged" else set()
    return damaged


def _examine(task: _Examination) -> tuple[int, str, bool]:
    """Return a shard's number, its state or what mended it, and whether it got new parity."""
    store, number = task.target.store, task.target.number
    parity, state = store.parity(number), "whole"
    if not _is_sound(store, number, task.listed):
        here = (
            FileBlob(path) if os.path.isfile(path := store.shard_path(number)) else BytesBlob(b"")
        )
        if parity and _replace(task, parity.mend(here, str(store.shards)), parity.size):
            state = "parity"
        elif task.copy and _replace(
            task, _chunks(task.copy, number), parity.size if parity else here.size
        ):
            state = "copy"
        else:
            return number, "damaged", False
    if parity and parity.whole and parity.protects(FileBlob(store.shard_path(number))):
        return number, state, False
    percent = max(task.target.parity, parity.percent if parity else 0)
    if percent:
        write_parity(task.target._replace(parity=percent))
    return number, state, bool(percent)


def _chunks(copy: Store, number: int) -> Iterator[bytes]:
    with suppress(DamagedError):
        yield from copy.shard(number).blob.chunks()


def _replace(task: _Examination, pieces: Iterator[bytes], size: int) -> bool:
    """Put sound bytes in a shard's place. Its size tells it from the shard before an erasure."""
    store, number = task.target.store, task.target.number
    with NewFile(store.shard_path(number), [task.target.access]) as output:
        for piece in pieces:
            output.write(piece)
        trial = store.with_shard(number, output.read_back())
        if trial.shard(number).blob.size != (
            task.listed[0] if task.listed else size
        ) or not _is_sound(trial, number, task.listed):
            return False
        output.commit(overwrite=True)
    return True


def _is_sound(store: Store, number: int, listed: tuple[int, list[Entry]] | None) -> bool:
    faults: list[str] = []
    try:
        shard = store.shard(number)
    except DamagedError:
        return False
    entries = list(shard.entries(faults))
    if faults or listed not in (None, (shard.blob.size, entries)):
        return False
    return all(is_whole(store, entry) for entry in entries if entry.has_member)


# ---- Member by member, into new shards ----


@dataclass(frozen=True)
class _Mending:
    """`copies` has, by an entry's offset, the entries of the second copy with the same files."""

    rewrite: Rewrite
    copies: dict[int, list[Entry]]
    aids: Aids


def _mend_members(
    store: Store,
    draft: Draft,
    other: Catalog | None,
    damaged: set[int],
    aids: Aids,
    runner: Runner,
    done: Repaired,
) -> None:
    touched = draft.referring_to(damaged)
    with store.staged() as staging:

        def task(number: int) -> _Mending:
            moved = staging.shard_numbers()
            rewrite = Rewrite.of(
                store, draft, replacing(store, staging, number, aids.parity), moved
            )
            copies = {
                entry.offset: [
                    e
                    for e in other.versions(entry.files[0].path)
                    if e.has_member and _same(e, entry)
                ]
                for entry in rewrite.entries
                if other and entry.has_member and number in damaged
            }
            return _Mending(rewrite, copies, aids)

        for written, found in run_by_run(runner, _mend, touched, task):
            for name in ("from_copy", "from_source", "accepted", "lost"):
                getattr(done, name).extend(getattr(found, name))
            if written:
                draft.add_shard(written)
                done.shards_rewritten += 1
        draft.publish(
            staging,
            [os.stat(store.shard_path(n)) for n in store.shard_numbers()],
            scrub=bool(touched),
        )
    done.errors += [
        f"{name}: cannot be mended; give --from a copy or --source the original, "
        "or --accept-loss with its name"
        for name in sorted(done.lost)
    ]


def _same(one: Entry, other: Entry) -> bool:
    """A lossy member never stands in for an exact one."""
    files = [[(file.path, file.digest) for file in entry.files] for entry in (one, other)]
    return (
        set(files[0]) >= set(files[1]) and files[0][0] == files[1][0] and one.lossy <= other.lossy
    )


def _mend(task: _Mending) -> tuple[Survey | None, Repaired]:
    """Write a shard anew. One that would be no better is left, as more may yet be had of it."""
    rewrite, found, store = task.rewrite, Repaired(), task.rewrite.source
    with NewShard(rewrite.target) as shard:

        @cache
        def shifted() -> list[Entry]:
            with suppress(DamagedError):
                return [e for e in store.shard(rewrite.target.number).entries([]) if e.has_member]
            return []

        def add(entry: Entry) -> None:
            name = entry.files[0].name
            if _copied(rewrite, shard, entry, store, [entry]):
                return
            if _copied(rewrite, shard, entry, store, [e for e in shifted() if _same(e, entry)]):
                return
            if task.aids.copy and _copied(
                rewrite, shard, entry, task.aids.copy, task.copies.get(entry.offset, ())
            ):
                found.from_copy.append(name)
            elif task.aids.source and _encoded_again(
                shard, entry, rewrite.facts.get(entry.offset), task.aids.source
            ):
                found.from_source.append(name)
            elif task.aids.accepted.given and task.aids.accepted.narrowed(entry).files:
                shard.add(entry.folder, lost(entry.files))
                found.accepted.append(name)
            else:
                _carry(shard, rewrite, entry)
                found.lost.append(name)

        rewrite.write(shard, add)
        follows = any(entry.holder in rewrite.moved for entry in rewrite.entries)
        if found.lost and not (found.from_copy or found.from_source or found.accepted or follows):
            return None, found
        written = shard.commit(with_parity=not found.lost)
    if not os.path.exists(parity := rewrite.target.store.parity_path(written.number)):
        with writing(parity):
            Path(parity).touch()  # The old parity no longer fits.
    return written, found


def _copied(
    rewrite: Rewrite, shard: NewShard, entry: Entry, store: Store, places: Sequence[Entry]
) -> bool:
    """A lossy member stands in only for one with the same loss."""
    known = rewrite.facts.get(entry.offset) if store is not rewrite.source else None
    for place in places:
        if is_whole(store, place) and not (
            known and place.lossy and facts_of(store.member(place)).loss != known.loss
        ):
            rewrite.copy(shard, entry, (store, place))
            return True
    return False


def _carry(shard: NewShard, rewrite: Rewrite, entry: Entry) -> None:
    """Keep what is left of a member until it is mended or given up."""
    left: Blob = BytesBlob(b"\0")
    with suppress(DamagedError):
        left = JoinedBlob([rewrite.source.shard(entry.holder).part(entry.start, entry.size), left])
    shard.add_member(entry, left.slice(0, entry.size), rewrite.facts.get(entry.offset))


def _encoded_again(shard: NewShard, entry: Entry, facts: Facts | None, source: Tree) -> bool:
    """Store an entry's files from the source without loss, if those are still the very same."""
    infos = {entry.inner_name(file): file for file in entry.files}
    try:
        blobs = {name: source.open(file.path) for name, file in infos.items()}
        if any(sha256_of(blobs[name]) != file.digest for name, file in infos.items()):
            return False
    except EcgCodecError:
        return False
    folder, settings = BlobFolder(blobs, source.shown(entry.folder)), Settings(threads=1)
    first, rest = next(iter(infos)), set(infos)
    if entry.format:
        try:
            plugin = find(FormatPlugin, entry.format)
            takes_fs = "fs" in vars(plugin.parse_options())
            reading = ReadOptions(fs=facts.fs if facts and takes_fs else None)
            recording = read_source(folder, first, plugin, reading)
            added = shard.add_recording(recording, settings, entry.format, entry.folder, infos)
            rest -= {entry.inner_name(file) for file in added.files}
        except OutputError:
            raise
        except EcgCodecError:
            pass  # It may have needed options. Its bytes are what counts.
    for name in sorted(rest):
        shard.add_recording(as_bytes(folder, name), settings, "", entry.folder, infos)
    return True
