"""Remove every version of some files from an archive."""

import datetime as dt
import os
import posixpath
import secrets
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.catalog.draft import Draft, checked_catalog
from ecgcodec.archive.entries import Entry, Kind, PathInfo
from ecgcodec.archive.erasures import Erasure, mark_of, pack_erasure, parse_erasure, request_of
from ecgcodec.archive.facts import Survey
from ecgcodec.archive.members import fault
from ecgcodec.archive.new_shard import NewShard
from ecgcodec.archive.patterns import Patterns
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import REPAIR, Store, shard_name
from ecgcodec.archive.upkeep import kept_as_bytes
from ecgcodec.archive.upkeep.rewriting import Rewrite, replacing, run_by_run
from ecgcodec.errors import DamagedError, InputError, UsageError
from ecgcodec.storage.names import name_of
from ecgcodec.storage.outputs import NewFile, writing

OUT_OF_REACH = (
    "It cannot reach backups, snapshots, uploaded or cached copies, restored files, or the disk "
    "blocks that the old shards have left."
)
# A shorter file may well have the content of a stranger's.
_TELLING_BYTES = 64
_SALT_BYTES = 16


@dataclass
class Erased:
    """`paths` go in every version. `kept` are files of theirs that another recording needs.

    `beside` are others of the same names, and `wrappers` the zip, tar and gzip files that hold a
    copy. Neither were asked for.
    """

    paths: list[str] = field(default_factory=list)
    records: int = 0
    versions: int = 0
    shards: int = 0
    kept: list[str] = field(default_factory=list)
    beside: list[str] = field(default_factory=list)
    wrappers: list[str] = field(default_factory=list)
    receipt: str | None = None


class _Choice:
    """The files that go, by the shard and offset of their entries.

    `ids` has the patients of the entries for which the catalog has no facts.
    """

    def __init__(
        self, catalog: Catalog, patterns: Patterns, patient: str | None, ids: dict[Entry, str]
    ) -> None:
        self._catalog, self._patient, self._ids = catalog, patient, ids
        self.gone: dict[tuple[int, int], dict[bytes, PathInfo]] = defaultdict(dict)
        self.records: set[bytes] = set()
        self.kept: set[bytes] = set()
        self._named: set[bytes] = set()
        for path, opens in catalog.paths() if patterns.given else ():
            name = name_of(path)
            if path and patterns.matches(name, *[posixpath.splitext(name)[0]] * opens):
                self._named.add(path)
        self.of_patient = catalog.of_patient(patient) if patient is not None else []
        self.of_patient += [entry for entry, found in ids.items() if found == patient]
        self._paths = self._named | {entry.files[0].path for entry in self.of_patient}
        self._add_versions()
        self._add_emptied_folders()

    def files(self) -> list[PathInfo]:
        return [file for files in self.gone.values() for file in files.values()]

    def narrowed(self, entry: Entry) -> Entry:
        gone = self.gone.get((entry.shard, entry.offset), ())
        return entry._replace(files=tuple(file for file in entry.files if file.path not in gone))

    def add_wrappers(self, store: Store, runner: Runner) -> list[str]:
        """One that was unpacked later goes too, as nothing else is lost. Return the others."""
        left, files = set(), [file for file in self.files() if file.size >= _TELLING_BYTES]
        for entry in kept_as_bytes.wrappers_holding(store, self._catalog, files, runner):
            if not self.narrowed(entry).files:
                continue
            if kept_as_bytes.is_unpacked_too(store, self._catalog, entry):
                for each in self._catalog.versions(entry.files[0].path):
                    if (each.holder, each.start) == (entry.holder, entry.start):
                        self._remove(each, each.files)
            else:
                left.add(entry.files[0].name)
        return sorted(left)

    def beside(self) -> Iterator[bytes]:
        last = max(self._catalog.shards())
        for stem in sorted({os.path.splitext(path)[0] for path in self.records}):
            found = self._catalog.stored_in(stem + b".", stem + b"/", last)
            yield from (path for path, _, _ in found if path not in self._paths)

    def _add_versions(self) -> None:
        """An entry goes whole with its first file, and brings the other versions of the rest."""
        waiting, referring, members = list(self._paths), [], {}
        while waiting:
            for entry in self._catalog.versions(path := waiting.pop()):
                first = entry.files[0].path
                if entry.holder != entry.shard:
                    referring.append(entry)
                elif first == path and (path in self._named or not self._is_strangers(entry)):
                    members[entry.holder, entry.start] = self._remove(entry, entry.files)
                    self.records |= {first} if entry.format else set()
                    waiting += (more := {file.path for file in entry.files} - self._paths)
                    self._paths |= more
                elif path in self._named:
                    members[entry.holder, entry.start] = self._remove(
                        entry, [f for f in entry.files if f.path == path]
                    )
        for path in self._paths:
            if any(
                e.has_member and path in {f.path for f in self.narrowed(e).files}
                for e in self._catalog.versions(path)
            ):
                self.kept.add(path)
        for entry in referring:
            if entry.files[0].path in members.get((entry.holder, entry.start), ()):
                self._remove(entry, entry.files)

    def _is_strangers(self, entry: Entry) -> bool:
        """Batches can use one path for several patients."""
        found = self._ids.get(entry) or self._catalog.patient_of(entry)
        return self._patient is not None and found not in (None, self._patient)

    def _remove(self, entry: Entry, files: Iterable[PathInfo]) -> dict[bytes, PathInfo]:
        gone = self.gone[entry.shard, entry.offset]
        gone |= {file.path: file for file in files}
        return gone

    def _add_emptied_folders(self) -> None:
        """A folder's name is often the patient's number."""
        folders = {posixpath.dirname(path) for path in self._paths}
        while folders := folders - {b""}:
            depth = max(folder.count(b"/") for folder in folders)
            for folder in [folder for folder in folders if folder.count(b"/") == depth]:
                folders.remove(folder)
                if all(
                    path in self.gone.get((shard, at), ())
                    for shard, at, path in self._catalog.under(folder)
                ):
                    folders.add(posixpath.dirname(folder))
                    for entry in self._catalog.versions(folder):
                        self._remove(entry, [f for f in entry.files if f.kind == Kind.FOLDER])


def erase(
    store: Store,
    patterns: Sequence[str],
    patient: str | None,
    runner: Runner,
    agrees: Callable[[Erased], bool],
) -> Erased:
    """Erase what matches a pattern and all of a patient, once `agrees` has seen it."""
    if not patterns and patient is None:
        raise UsageError("name what to erase, by a pattern or with --patient")
    chosen, request = Patterns(patterns), (sorted(patterns), patient)
    with (
        store.locked(),
        checked_catalog(store, faults := list[str](), runner, editable=True, facts=True) as catalog,
    ):
        if (faults and not store.unfinished()) or catalog.unsurveyed():
            raise DamagedError(
                f"{store.name}: is not whole, so erasing could miss something; {REPAIR}"
            )
        if patient is not None and (unread := next(catalog.undescribed(), None)):
            raise DamagedError(
                f"{unread.files[0].name}: could not be read, so it may be this patient's; "
                f"{REPAIR}, or erase it by its path"
            )
        ids = {} if patient is None else kept_as_bytes.patients(store, catalog, runner)
        choice = _Choice(catalog, chosen, patient, ids)
        if ambiguous := chosen.ambiguous():
            raise InputError(f"{ambiguous[0]}. Nothing was erased")
        unknown = chosen.unused(store.name)
        if patient is not None and not choice.of_patient:
            unknown.append(
                f"{store.name}: has no patient {patient!r}; "
                "`ecgcodec archive list --identifying` shows the ids"
            )
        if unknown:
            earlier = map(parse_erasure, catalog.erasures())
            if choice.gone or not any(e.request == request_of(e.salt, request) for e in earlier):
                raise InputError(f"{unknown[0]}. Nothing was erased")
            return Erased()
        wrappers = choice.add_wrappers(store, runner)
        touched = catalog.referring_to(
            {*(shard for shard, _ in choice.gone), *_with_unlisted_text(store, catalog)}
        )
        files = choice.files()
        paths = sorted(
            {
                file.name
                for file in files
                if file.kind != Kind.FOLDER and file.path not in choice.kept
            }
        )
        paths += sorted({f"{file.name}/" for file in files if file.kind == Kind.FOLDER})
        result = Erased(
            paths,
            len(choice.records),
            len(files),
            len(touched),
            sorted(map(name_of, choice.kept)),
            list(map(name_of, choice.beside())),
            wrappers,
        )
        if agrees(result):
            result.receipt = _rewrite(
                store, catalog, choice, touched, _erasure(catalog, files, request), runner
            )
    return result


def _with_unlisted_text(store: Store, catalog: Catalog) -> Iterator[int]:
    """Yield the shards that hold something which the catalog does not list, and may be anyone's."""
    yield from catalog.with_strays()
    # Release 1.0 took a shard's dictionary from its first recording, even if storing that failed.
    for number in catalog.opening_without_a_recording():
        with suppress(DamagedError):
            if store.shard(number).dictionary():
                yield number


def _erasure(catalog: Catalog, gone: Sequence[PathInfo], request: object) -> Erasure:
    """A content that no remaining file has is known again under any name, and others by path."""
    files, salt = (
        [file for file in gone if file.kind != Kind.FOLDER],
        secrets.token_bytes(_SALT_BYTES),
    )
    erased = Counter(file.digest for file in files)
    held = Counter(digest for digest in catalog.digests() if digest in erased)
    marks = set()
    for file in files:
        alone = file.size >= _TELLING_BYTES and held[file.digest] == erased[file.digest]
        marks.add((file.size, mark_of(salt, file.digest, b"" if alone else file.path)))
    time = f"{dt.datetime.now(dt.UTC):%Y-%m-%dT%H:%M:%SZ}"
    return Erasure(
        time, len({file.path for file in files}), salt, request_of(salt, request), sorted(marks)
    )


def _rewrite(
    store: Store,
    catalog: Draft,
    choice: _Choice,
    touched: set[int],
    erasure: Erasure,
    runner: Runner,
) -> str:
    """Switch to shards and a catalog without the files, and return the path of the receipt."""
    with store.staged() as staging:

        def task(number: int) -> Rewrite:
            rewrite = Rewrite.of(store, catalog, replacing(store, staging, number), touched)
            erasures = [*rewrite.erasures, *[pack_erasure(erasure)] * (number == min(touched))]
            return replace(rewrite.narrowed(choice.narrowed), erasures=erasures)

        for written in run_by_run(runner, _write, touched, task):
            catalog.add_shard(written)
        access = [os.stat(store.shard_path(number)) for number in store.shard_numbers()]
        catalog.publish(staging, access, scrub=True)
        name = f"receipts/erasure-{len(catalog.erasures()):04}.txt"
        with writing(store.name):
            (staging.root / name).parent.mkdir()
        with NewFile(staging.root / name, access) as receipt:
            receipt.write(_receipt(erasure, len(choice.records), sorted(touched)).encode())
            receipt.commit(overwrite=True)
    return os.path.join(store.name, name)


def _write(task: Rewrite) -> Survey:
    with NewShard(task.target) as shard:
        try:
            task.write(shard)
        except DamagedError as error:
            raise DamagedError(f"{fault('', error)}. Nothing was erased") from error
        return shard.commit()


def _receipt(erasure: Erasure, records: int, shards: Sequence[int]) -> str:
    return (
        f"Erased at {erasure.time}, by ecgcodec {version('ecgcodec')}: {erasure.files} files, "
        f"of {records} records, in every version.\n"
        f"Written again: the catalog, {', '.join(map(shard_name, shards))}, and their parity.\n"
        f"{OUT_OF_REACH}\n"
    )
