"""A worker's task: turn some paths of the tree into one shard."""

import os
import posixpath
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import groupby, zip_longest
from pathlib import Path

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.catalog.pending import Stage
from ecgcodec.archive.entries import Kind, PathInfo
from ecgcodec.archive.plan import Batch
from ecgcodec.archive.shards import ShardWriter
from ecgcodec.archive.store import Store
from ecgcodec.archive.tree import TreeFolder
from ecgcodec.container.packing import Packing
from ecgcodec.container.reader import Container
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.encode.encoder import Encoder
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import EcgCodecError, EcgCodecWarning, OutputError, SourceError, warn
from ecgcodec.recording import Blob, JoinedBlob, Recording
from ecgcodec.registry import FormatPlugin, resolve
from ecgcodec.sources.formats import HEAD_BYTES, ReadOptions, as_bytes, read_source, recognise
from ecgcodec.storage.blobs import sha256_of, statuses
from ecgcodec.storage.opening import open_blob
from ecgcodec.storage.outputs import NewFile, writing

_DICTIONARY_BYTES = 4096
_DICTIONARY_FROM_ITEMS = 4
_SPOOL_BYTES = 1 << 25
_MOST_WARNINGS = 20


@dataclass(frozen=True)
class Task:
    """All that a worker needs. `access` is how readable the shard may be."""

    batch: Batch
    source: Path
    store: Store
    number: int
    settings: Settings
    reading: ReadOptions
    access: os.stat_result


@dataclass
class Outcome:
    """What travels back: whether there is a shard, the source bytes in it, and messages."""

    number: int
    written: bool = False
    source_bytes: int = 0
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    more_warnings: int = 0


def pack_shard(task: Task) -> Outcome:
    """Write the task's shard. A file that fails is reported; an output that fails is raised."""
    catalog = task.store.catalog_path
    with (
        NewFile(task.store.shard_path(task.number), [task.access]) as output,
        closing(Catalog(catalog))
        if task.settings.lossy and catalog.exists()
        else nullcontext() as earlier,
    ):
        packer = Packer(task, ShardWriter(output, task.number), earlier)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EcgCodecWarning)
            packer.pack()
        if packer.shard.size:
            packer.shard.commit()
    told = list(dict.fromkeys(str(warning.message) for warning in caught))
    more = max(len(told) - _MOST_WARNINGS, 0)
    written = bool(packer.shard.size)
    return replace(
        packer.outcome, written=written, warnings=told[:_MOST_WARNINGS], more_warnings=more
    )


class Packer:
    def __init__(self, task: Task, shard: ShardWriter, earlier: Catalog | None) -> None:
        self._earlier = earlier
        self.shard, self.outcome = shard, Outcome(task.number)
        self._task, self._batch = task, task.batch
        self._shards = str(task.store.shards)
        self._stored: set[bytes] = set()

    def pack(self) -> None:
        for parent, group in groupby(self._batch.items, lambda item: posixpath.dirname(item.path)):
            names = map(os.fsdecode, self._batch.listings.get(parent, ()))
            folder = TreeFolder(os.path.join(self._task.source, os.fsdecode(parent)), names)
            items = list(group)
            for item, following in zip_longest(items, items[1:]):
                if following and following.kind == Kind.FILE:
                    folder.read_ahead(os.fsdecode(posixpath.basename(following.path)))
                if item.kind != Kind.FILE:
                    self.shard.add(parent, (item,))
                elif item.path not in self._stored:
                    self._pack_file(folder, parent, item)

    def _pack_file(self, folder: TreeFolder, parent: bytes, item: PathInfo) -> None:
        name, stage = os.fsdecode(posixpath.basename(item.path)), self._batch.stage
        try:
            if stage is Stage.RECHECK:
                self._recheck(folder.open(name), item)
            elif not self._as_recording(folder, parent, name) and stage is Stage.REST:
                quick = self._task.settings.level != "max"
                self._add(parent, as_bytes(folder, name), Settings(threads=1), "", quick)
        except OutputError:
            raise
        except (EcgCodecError, MemoryError) as error:
            # The last stage tries the file again, unless this is the last.
            if stage is Stage.REST:
                self.outcome.faults.append(str(error) or f"{item.name}: out of memory")
            else:
                warn(str(error))

    def _recheck(self, blob: Blob, item: PathInfo) -> None:
        earlier = self._batch.earlier[item.path]
        if sha256_of(blob) == earlier.files[0].digest:
            info = PathInfo.of(item.path, statuses([blob])[0], earlier.files[0].digest)
            self.shard.add(earlier.folder, (info,), earlier, lossy=earlier.lossy)
            self.outcome.source_bytes += blob.size

    def _as_recording(self, folder: TreeFolder, parent: bytes, name: str) -> bool:
        """Store a file as a recording, with the files that belong to it, if it is one."""
        settings, last_stage = self._task.settings, self._batch.stage is Stage.REST
        plugin = recognise(name, folder.open(name).read(0, HEAD_BYTES))
        if plugin is None:
            return False
        try:
            recording = read_source(folder, name, plugin, self._reading(plugin))
            if not last_stage and self._is_part_of_another(folder, recording):
                return False
        except EcgCodecError as error:
            if last_stage:
                warn(f"{error} (kept as bytes)")
            return False
        if settings.lossy and (exact := self._stored_exactly(parent, recording)):
            warn(f"{folder.describe(exact)}: is stored exactly already, so {name} stays exact too")
            settings = Settings(threads=1)
        for attempt in (settings, Settings(threads=1))[: 1 + settings.lossy]:
            try:
                self._add(parent, recording, attempt, plugin.name, settings.level == "fast")
                return True
            except (OutputError, SourceError):
                raise
            except EcgCodecError as error:
                warn(f"{folder.describe(name)}: {error} (kept without loss)")
        return False

    def _stored_exactly(self, parent: bytes, recording: Recording) -> str | None:
        """Return a file of the recording whose very bytes an earlier run stored without loss."""
        if self._earlier is None or recording.envelope is None:
            return None
        for file in recording.envelope.files:
            entry = self._earlier.latest(posixpath.join(parent, os.fsencode(file.name)))
            exact = entry.files[0].digest if entry and not entry.lossy else None
            if exact and file.content and sha256_of(file.content) == exact:
                return file.name
        return None

    def _reading(self, plugin: FormatPlugin) -> ReadOptions:
        """A tree holds many formats, so each takes only the options that it has."""
        known = vars(plugin.parse_options()).keys()
        given = self._task.reading
        options = {k: v for k, v in (given.options or {}).items() if k.replace("-", "_") in known}
        return ReadOptions(None, given.fs if "fs" in known else None, options)

    @staticmethod
    def _is_part_of_another(folder: TreeFolder, recording: Recording) -> bool:
        envelope = recording.envelope
        assert envelope is not None and envelope.format is not None
        shared = resolve(FormatPlugin, envelope.format).worker.shared(folder, envelope)
        return envelope.files[0].name in shared

    def _add(
        self, parent: bytes, recording: Recording, settings: Settings, format: str, quick: bool
    ) -> None:
        envelope = recording.envelope
        assert envelope is not None
        if format and not self.shard.size and len(self._batch.items) >= _DICTIONARY_FROM_ITEMS:
            kept = [file.content for file in envelope.files if file.verbatim and file.content]
            self.shard.dictionary = JoinedBlob([*kept, *envelope.parts]).read(0, _DICTIONARY_BYTES)
        packing = Packing(quick, self.shard.dictionary)
        with self._encoded(recording, settings, packing) as member:
            assert member.envelope is not None
            hashed = member.envelope.files
            files = tuple(
                PathInfo.of(posixpath.join(parent, os.fsencode(f.name)), status, done.sha256)
                for f, done in zip(envelope.files, hashed, strict=True)
                for status in statuses([f.content])
            )
            lossy = bool(member.history)
            self.shard.add(parent, files, member.container.blob, lossy=lossy, format=format)
        self.outcome.source_bytes += sum(f.size for f in files if f.path not in self._stored)
        self._stored.update(file.path for file in files)

    @contextmanager
    def _encoded(
        self, recording: Recording, settings: Settings, packing: Packing
    ) -> Iterator[StoredFile]:
        """Encode and verify beside the shard, so that a failure leaves nothing in it."""
        shards = self._shards
        with writing(shards), tempfile.SpooledTemporaryFile(_SPOOL_BYTES, dir=shards) as spool:

            def written() -> Blob:
                spool.seek(0)
                return open_blob(spool)[0]

            stored = Encoder(recording, settings, packing).write(spool.write, written)
            yield stored or StoredFile(Container(written(), "it", lambda: packing.dictionary))
