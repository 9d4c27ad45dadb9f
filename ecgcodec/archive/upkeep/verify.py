"""Check an archive: every byte of every shard, and optionally against the source tree."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.entries import Entry, Kind, PathInfo
from ecgcodec.archive.members import fault, rebuild
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import REPAIR, Store
from ecgcodec.archive.tree import Tree
from ecgcodec.errors import EcgCodecError, MissingPluginError
from ecgcodec.progress import ByteProgress
from ecgcodec.registry.discovery import only_builtin
from ecgcodec.storage.blobs import sha256_of
from ecgcodec.storage.remote import UnreachableError

Verdict = tuple[bytes, bytes, str]
"""A source file's path, its SHA-256, and why it must be kept: empty if it is safe to delete."""


@dataclass(frozen=True)
class _Task:
    store: Store
    number: int
    size: int
    entries: list[Entry]
    quick: bool
    against: Tree | None = None
    latest: frozenset[tuple[int, bytes]] = frozenset()


@dataclass
class Findings:
    """`damaged` names the first file of each member that cannot be restored.

    `lost` are the files whose loss was accepted. `without_parity` counts shards.
    """

    members: int = 0
    files: int = 0
    archive_bytes: int = 0
    lossy: bool = False
    damaged: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    without_parity: int = 0
    errors: list[str] = field(default_factory=list)


@dataclass
class ShardFindings(Findings):
    number: int = 0
    sha256: str = ""
    verdicts: list[Verdict] = field(default_factory=list)


def verify(
    store: Store,
    catalog: Catalog,
    runner: Runner,
    *,
    quick: bool = False,
    against: Tree | None = None,
    progress: ByteProgress = lambda done, total: None,
    each: Callable[[ShardFindings], None] = lambda findings: None,
) -> Findings:
    """Check every shard that the manifest lists. `each` is shown each shard's findings."""
    sizes, total = catalog.shards(), Findings(errors=store.unfinished_faults())

    def tasks() -> Iterator[_Task]:
        for number, size in sizes.items():
            current = catalog.of_shard(number, latest_up_to=max(sizes)) if against else []
            latest = frozenset((e.offset, file.path) for e in current for file in e.files)
            yield _Task(store, number, size, catalog.of_shard(number), quick, against, latest)

    for found in runner.map(_check_shard, tasks()):
        each(found)
        total.members += found.members
        total.files += found.files
        total.archive_bytes += sizes[found.number]
        total.lossy |= found.lossy
        total.damaged += found.damaged
        total.without_parity += found.without_parity
        total.errors += found.errors
        progress(total.archive_bytes, sum(sizes.values()))
    total.damaged.sort()
    total.lost = [info.name for info in catalog.of_kind(Kind.LOST, max(sizes, default=0))]
    return total


def _check_shard(task: _Task) -> ShardFindings:
    found, store = ShardFindings(number=task.number), task.store
    try:
        shard = store.shard(task.number)
        stored = list(shard.entries(found.errors))
        if not found.errors and (stored, shard.blob.size) != (task.entries, task.size):
            found.errors.append(f"{shard.path}: is not what the manifest lists; {REPAIR}")
        if (parity := store.parity(task.number)) is None:
            found.without_parity = 1
        elif not found.errors and not (parity.whole and parity.protects(shard.blob, quick=True)):
            found.errors.append(f"{shard.path}: its parity is damaged; {REPAIR}")
        if task.against:
            found.sha256 = sha256_of(shard.blob).hex()
    except UnreachableError:
        raise
    except EcgCodecError as error:
        found.errors.append(str(error))
    for entry in task.entries:
        if entry.files[0].kind == Kind.FILE:
            _check_member(task, store, entry, found)
    return found


def _check_member(task: _Task, store: Store, entry: Entry, found: ShardFindings) -> None:
    name = entry.files[0].name
    found.members += 1
    found.files += len(entry.files)
    found.lossy |= entry.lossy
    rebuilt: dict[bytes, bytes] = {}
    unsafe = "it is stored with loss" if entry.lossy else ""
    try:
        try:
            with only_builtin() if task.against else nullcontext():
                rebuilt = rebuild(store, entry, task.quick)
        except MissingPluginError:
            rebuilt, unsafe = rebuild(store, entry, task.quick), "it needs a third party's plugin"
    except UnreachableError:
        raise
    except EcgCodecError as error:
        found.damaged.append(name)
        found.errors.append(fault(name, error))
        unsafe = "it does not restore"
    for info in entry.files if task.against else ():
        if task.against and (entry.offset, info.path) in task.latest:
            found.verdicts += _verdict(task.against, info, rebuilt.get(info.path), unsafe)


def _verdict(tree: Tree, info: PathInfo, rebuilt: bytes | None, unsafe: str) -> list[Verdict]:
    try:
        digest = sha256_of(tree.open(info.path))
    except EcgCodecError:
        return [(info.path, b"", "it cannot be read")]
    return [
        (info.path, digest, unsafe or ("" if digest == rebuilt else "it differs from its copy"))
    ]
