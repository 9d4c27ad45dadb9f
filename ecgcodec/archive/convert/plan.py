"""Find what of a source tree is not yet stored, and cut it into tasks of a shard each."""

import posixpath
from collections.abc import Iterator
from dataclasses import dataclass, field

from ecgcodec.archive.catalog.draft import Draft
from ecgcodec.archive.catalog.pending import Pending, Stage
from ecgcodec.archive.entries import Entry, Kind, PathInfo
from ecgcodec.archive.store import Store
from ecgcodec.archive.tree import Tree
from ecgcodec.registry import FormatPlugin, installed
from ecgcodec.sources.formats import HEAD_BYTES
from ecgcodec.storage.forks import cached_property
from ecgcodec.storage.names import name_of

# A million ten-second records make about 250 shards, and a kill repeats under a minute.
_MOST_TASK_BYTES = 512 << 20
_MOST_TASK_ITEMS = 8192
# The least parity is then about 3 % of a shard.
_LEAST_TASK_BYTES = 16 << 20
_TASKS_A_WORKER = 8
# In a larger folder a task sees only its own neighbours, or listing would grow with the square.
_WHOLE_FOLDER_NAMES = 4096


@dataclass
class Batch:
    """Paths to store, with the names that their folders show and their earlier versions."""

    stage: Stage
    items: list[PathInfo]
    listings: dict[bytes, list[bytes]] = field(default_factory=dict)
    earlier: dict[bytes, Entry] = field(default_factory=dict)


class Planner:
    """Compares a source tree with a draft of the catalog."""

    def __init__(self, tree: Tree, store: Store, draft: Draft, unpack: bool) -> None:
        self._tree, self._store, self._draft = tree, store, draft
        self.pending = Pending(tree, draft, self.is_header, unpack)

    def is_header(self, path: bytes) -> bool:
        """Tell whether a file opens a recording of several files."""
        head = self._tree.head(path, HEAD_BYTES)
        name = name_of(posixpath.basename(path))
        return any(plugin.recognise(name, head) for plugin in self._several_files)

    @cached_property
    def _several_files(self) -> list[FormatPlugin]:
        return [plugin for plugin in installed(FormatPlugin) if not plugin.single_file]

    def find_pending(self) -> tuple[int, int]:
        """Return how many files are not stored, and their bytes."""
        return self.pending.find(self._store.shard_numbers())

    def batches(self, stage: Stage, workers: int) -> Iterator[Batch]:
        """Yield a stage's batches, after `find_pending`."""
        total, chosen = self.pending.choose(stage)
        most = min(max(total / (workers * _TASKS_A_WORKER), _LEAST_TASK_BYTES), _MOST_TASK_BYTES)
        items, weight = [], 0
        for share, info in chosen:
            items.append(info)
            weight += int(share)
            if weight >= most or len(items) >= _MOST_TASK_ITEMS:
                yield self.batch(stage, items)
                items, weight = [], 0
        if items:
            yield self.batch(stage, items)

    def batch(self, stage: Stage, items: list[PathInfo]) -> Batch:
        if stage is Stage.RECHECK:
            found = ((item.path, self._draft.latest(item.path)) for item in items)
            return Batch(stage, items, earlier={path: entry for path, entry in found if entry})
        spans: dict[bytes, tuple[bytes, bytes]] = {}
        for folder, name in (posixpath.split(i.path) for i in items if i.kind == Kind.FILE):
            spans[folder] = spans.get(folder, (name,))[0], name
        return Batch(stage, items, {f: self._neighbours(f, *span) for f, span in spans.items()})

    def _neighbours(self, folder: bytes, first: bytes, last: bytes) -> list[bytes]:
        """Return the names that the files from `first` to `last` of a folder may belong with."""
        names = self.pending.names(folder, _WHOLE_FOLDER_NAMES)
        if len(names) < _WHOLE_FOLDER_NAMES:
            return names
        return [posixpath.basename(i.path) for i in self.pending.namesakes(folder, first, last)]
