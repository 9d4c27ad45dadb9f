"""Write shards again with other contents, as erase, repair and copy do."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TypeVar

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.entries import Entry, Kind, PathInfo
from ecgcodec.archive.facts import Facts, facts_of
from ecgcodec.archive.members import source_file, standing_alone
from ecgcodec.archive.new_shard import NewShard, Target
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import SHARDS_A_RUN, Store
from ecgcodec.storage.outputs import OWNER_ONLY, access

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Rewrite:
    """A shard of `source` as it is to be: its entries with the files that stay.

    `moved` are the shards whose members now lie elsewhere, in the target's store.
    """

    source: Store
    target: Target
    entries: Sequence[Entry]
    facts: dict[int, Facts]
    erasures: Sequence[bytes]
    moved: Collection[int]

    @classmethod
    def of(
        cls, source: Store, catalog: Catalog, target: Target, moved: Collection[int]
    ) -> "Rewrite":
        number = target.number
        entries = catalog.of_shard(number)
        return cls(source, target, entries, catalog.facts(number), catalog.erasures(number), moved)

    def narrowed(self, narrow: Callable[[Entry], Entry]) -> "Rewrite":
        return replace(
            self, entries=[kept for entry in self.entries if (kept := narrow(entry)).files]
        )

    def write(self, shard: NewShard, add_member: Callable[[Entry], object] | None = None) -> None:
        """Add every entry. `add_member` adds one that has a member, in place of a plain copy."""
        holders: dict[int, dict[tuple[bytes, bytes], Entry]] = {}
        for entry in self.entries:
            if entry.has_member:
                add_member(entry) if add_member else self.copy(shard, entry)
            elif entry.holder == entry.shard:
                shard.add(entry.folder, entry.files)
            elif entry.holder not in self.moved:
                shard.add(entry.folder, entry.files, entry)
            else:
                if entry.holder not in holders:
                    holders = {entry.holder: self._held_in(entry.holder)}
                (file,) = entry.files
                if (found := holders[entry.holder].get((file.path, file.digest))) and found.size:
                    shard.add(found.folder, entry.files, found)
                elif found:
                    shard.add(entry.folder, lost(entry.files))
        for body in self.erasures:
            shard.add_erasure(body)

    def copy(
        self, shard: NewShard, entry: Entry, origin: tuple[Store, Entry] | None = None
    ) -> None:
        """Add an entry with its own member, or with the same from elsewhere."""
        store, place = origin or (self.source, entry)
        stored = store.member(place)
        names = [source_file(stored, place, file).name for file in entry.files]
        known = self.facts.get(entry.offset) if place.lossy == entry.lossy else None
        facts = known or (facts_of(stored) if entry.format else None)
        with shard.spool() as spool:
            like = place._replace(files=entry.files)
            shard.add_member(like, standing_alone(stored, names, spool), facts)

    def _held_in(self, number: int) -> dict[tuple[bytes, bytes], Entry]:
        store = self.target.store
        entries = store.shard(number).entries([]) if number in store.shard_numbers() else ()
        return {(f.path, f.digest): e for e in entries if e.holder == e.shard for f in e.files}


def lost(files: Sequence[PathInfo]) -> list[PathInfo]:
    return [file._replace(kind=int(Kind.LOST)) for file in files]


def run_by_run(
    runner: Runner, work: Callable[[T], R], numbers: Collection[int], task: Callable[[int], T]
) -> Iterator[R]:
    """Work on shards. An entry refers only to earlier runs, so each run waits for those."""
    for _, run in groupby(sorted(numbers), lambda number: number // SHARDS_A_RUN):
        yield from runner.map(work, map(task, run))


def replacing(store: Store, staging: Store, number: int, parity: float | None = None) -> Target:
    """Return the target of a shard's successor, with its permissions and by default its parity."""
    if parity is None:
        parity = old.percent if (old := store.parity(number)) else 0
    paths = store.shard_path(number), store.catalog_path
    like = next((os.stat(path) for path in paths if os.path.exists(path)), OWNER_ONLY)
    return Target(staging, number, access(like.st_mode, like.st_gid), parity)
