"""A worker's task: turn some paths of the tree into one shard."""

import os
import posixpath
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.catalog.pending import Stage
from ecgcodec.archive.convert.plan import Batch
from ecgcodec.archive.entries import Kind, PathInfo
from ecgcodec.archive.facts import Survey
from ecgcodec.archive.new_shard import NewShard, Target
from ecgcodec.archive.tree import Tree, TreeFolder
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import EcgCodecError, OutputError, SourceError, warn
from ecgcodec.recording import Recording
from ecgcodec.registry import FormatPlugin, resolve
from ecgcodec.sources.formats import HEAD_BYTES, ReadOptions, as_bytes, read_source, recognise
from ecgcodec.storage.blobs import sha256_of
from ecgcodec.storage.names import name_of


@dataclass(frozen=True)
class Task:
    """All that a worker needs."""

    batch: Batch
    source: Tree
    target: Target
    settings: Settings
    reading: ReadOptions


@dataclass
class Outcome:
    """What travels back: the shard if there is one, the source bytes in it, and errors."""

    written: Survey | None = None
    source_bytes: int = 0
    recordings: int = 0
    faults: list[str] = field(default_factory=list)


def pack_shard(task: Task) -> Outcome:
    """Write the task's shard. A file that fails is reported; an output that fails is raised."""
    catalog = task.target.store.catalog_path
    asks = task.settings.lossy and catalog.exists()
    with NewShard(task.target) as shard:
        with closing(Catalog(catalog)) if asks else nullcontext() as earlier:
            packer = Packer(task, shard, earlier)
            packer.pack()
        packer.outcome.written = shard.commit() if shard.listed else None
    return packer.outcome


class Packer:
    def __init__(self, task: Task, shard: NewShard, earlier: Catalog | None) -> None:
        self._earlier = earlier
        self.shard, self.outcome = shard, Outcome()
        self._task, self._batch = task, task.batch
        self._stored: set[bytes] = set()

    def pack(self) -> None:
        for parent, group in groupby(self._batch.items, lambda item: posixpath.dirname(item.path)):
            folder = self._task.source.folder(parent, self._batch.listings.get(parent, ()))
            items = list(group)
            for item, following in zip_longest(items, items[1:]):
                if following and following.kind == Kind.FILE:
                    folder.read_ahead(name_of(posixpath.basename(following.path)))
                if item.kind != Kind.FILE:
                    self.shard.add(parent, (item,))
                elif item.path not in self._stored:
                    self._pack_file(folder, parent, item)

    def _pack_file(self, folder: TreeFolder, parent: bytes, item: PathInfo) -> None:
        name, stage = name_of(posixpath.basename(item.path)), self._batch.stage
        try:
            if stage is Stage.RECHECK:
                self._recheck(folder, name)
            elif not self._as_recording(folder, parent, name) and stage is Stage.REST:
                level = "max" if self._task.settings.level == "max" else None
                self._add(
                    folder, parent, as_bytes(folder, name), Settings(level=level, threads=1), ""
                )
        except OutputError:
            raise
        except (EcgCodecError, MemoryError) as error:
            # The last stage tries the file again, unless this is the last.
            if stage is Stage.REST:
                self.outcome.faults.append(str(error) or f"{item.name}: out of memory")
            else:
                warn(str(error))

    def _recheck(self, folder: TreeFolder, name: str) -> None:
        blob, earlier = folder.open(name), self._batch.earlier[folder.path_of(name)]
        if (digest := sha256_of(blob)) == earlier.files[0].digest:
            self.shard.add(
                earlier.folder, [folder.info(name, blob)._replace(digest=digest)], earlier
            )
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
                self._add(folder, parent, recording, attempt, plugin.name)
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
        self,
        folder: TreeFolder,
        parent: bytes,
        recording: Recording,
        settings: Settings,
        format: str,
    ) -> None:
        assert recording.envelope is not None
        infos = {
            file.name: folder.info(file.name, file.content) for file in recording.envelope.files
        }
        files = self.shard.add_recording(recording, settings, format, parent, infos).files
        self.outcome.source_bytes += sum(f.size for f in files if f.path not in self._stored)
        self.outcome.recordings += bool(format)
        self._stored.update(file.path for file in files)
