"""A worker's task: turn some paths of the tree into one shard."""

import os
import posixpath
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, pairwise
from pathlib import Path

from ecgcodec.archive.entries import Facts, Kind
from ecgcodec.archive.layout import Layout
from ecgcodec.archive.plan import Stage, Work
from ecgcodec.archive.shards import ShardWriter
from ecgcodec.archive.tree import TreeFolder
from ecgcodec.container.reader import Container
from ecgcodec.errors import EcgCodecError, EcgCodecWarning, OutputError, SourceError, warn
from ecgcodec.pipeline import sources
from ecgcodec.pipeline.encoding import encode_recording
from ecgcodec.pipeline.layout import Packing
from ecgcodec.pipeline.outputs import NewFile, writing
from ecgcodec.pipeline.reading import open_blob
from ecgcodec.pipeline.sealing import sha256_of
from ecgcodec.pipeline.settings import Settings
from ecgcodec.pipeline.sources import ReadOptions
from ecgcodec.pipeline.stored import StoredFile
from ecgcodec.recording import Blob, JoinedBlob, Recording
from ecgcodec.recording.disk import FileBlob
from ecgcodec.registry import FormatPlugin, resolve

_DICTIONARY_BYTES = 4096
_DICTIONARY_FROM_ITEMS = 4
_SPOOL_BYTES = 1 << 25
_MOST_WARNINGS = 20


@dataclass(frozen=True)
class Task:
    """All that a worker needs. `access` is how readable the shard may be."""

    work: Work
    source: Path
    layout: Layout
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
    with NewFile(task.layout.shard(task.number), [task.access]) as output:
        packer = Packer(task, ShardWriter(output, task.number))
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
    def __init__(self, task: Task, shard: ShardWriter) -> None:
        self.shard, self.outcome = shard, Outcome(task.number)
        self._task, self._work = task, task.work
        self._shards = str(task.layout.shards)
        self._stored: set[bytes] = set()

    def pack(self) -> None:
        for here, after in pairwise(chain(self._places(), [None])):
            assert here is not None
            folder, parent, item = here
            if after and after[2].kind == Kind.FILE:
                after[0].read_ahead(os.fsdecode(posixpath.basename(after[2].path)))
            if item.kind != Kind.FILE:
                self.shard.add(parent, (item,))
            elif item.path not in self._stored:
                self._pack_file(folder, parent, item)

    def _places(self) -> Iterator[tuple[TreeFolder, bytes, Facts]]:
        for parent, items in groupby(self._work.items, lambda item: posixpath.dirname(item.path)):
            names = map(os.fsdecode, self._work.listings.get(parent, ()))
            folder = TreeFolder(os.path.join(self._task.source, os.fsdecode(parent)), names)
            for item in items:
                yield folder, parent, item

    def _pack_file(self, folder: TreeFolder, parent: bytes, item: Facts) -> None:
        name, stage = os.fsdecode(posixpath.basename(item.path)), self._work.stage
        try:
            if stage is Stage.RECHECK:
                self._recheck(folder.open(name), item)
            elif not self._as_recording(folder, parent, name) and stage is Stage.REST:
                quick = self._task.settings.level != "max"
                self._add(parent, sources.as_bytes(folder, name), Settings(threads=1), "", quick)
        except OutputError:
            raise
        except (EcgCodecError, MemoryError) as error:
            # The last stage tries the file again, unless this is the last.
            if stage is Stage.REST:
                self.outcome.faults.append(str(error) or f"{item.name}: out of memory")
            else:
                warn(str(error))

    def _recheck(self, blob: Blob, item: Facts) -> None:
        earlier = self._work.earlier[item.path]
        if isinstance(blob, FileBlob) and sha256_of(blob) == earlier.files[0].digest:
            facts = Facts.of(item.path, blob.status, earlier.files[0].digest)
            self.shard.add(earlier.folder, (facts,), earlier, lossy=earlier.lossy)
            self.outcome.source_bytes += blob.size

    def _as_recording(self, folder: TreeFolder, parent: bytes, name: str) -> bool:
        """Store a file as a recording, with the files that belong to it, if it is one."""
        settings, last_stage = self._task.settings, self._work.stage is Stage.REST
        plugin = sources.recognise(name, folder.open(name).read(0, sources.HEAD_BYTES))
        if plugin is None:
            return False
        try:
            recording = sources.read_source(folder, name, plugin, self._reading(plugin))
            if not last_stage and self._is_part_of_another(folder, recording):
                return False
        except EcgCodecError as error:
            if last_stage:
                warn(f"{error} (kept as bytes)")
            return False
        for attempt in (settings, Settings(threads=1))[: 1 + settings.lossy]:
            try:
                self._add(parent, recording, attempt, plugin.name, settings.level == "fast")
                return True
            except (OutputError, SourceError):
                raise
            except EcgCodecError as error:
                warn(f"{folder.describe(name)}: {error} (kept without loss)")
        return False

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
        if format and not self.shard.size and len(self._work.items) >= _DICTIONARY_FROM_ITEMS:
            kept = [file.content for file in envelope.files if file.verbatim and file.content]
            self.shard.dictionary = JoinedBlob([*kept, *envelope.parts]).read(0, _DICTIONARY_BYTES)
        packing = Packing(quick, self.shard.dictionary)
        with self._encoded(recording, settings, packing) as member:
            assert member.envelope is not None
            sealed = member.envelope.files
            files = tuple(
                Facts.of(posixpath.join(parent, os.fsencode(f.name)), f.content.status, done.sha256)
                for f, done in zip(envelope.files, sealed, strict=True)
                if isinstance(f.content, FileBlob)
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

            stored = encode_recording(recording, settings, spool.write, written, packing=packing)
            yield stored or StoredFile(Container(written(), "the new member", packing.dictionary))
