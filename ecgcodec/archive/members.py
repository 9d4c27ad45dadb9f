"""From an entry to the files that its member restores."""

from collections.abc import Iterator

from ecgcodec.archive.entries import Entry, Facts
from ecgcodec.archive.layout import Layout
from ecgcodec.archive.shards import Shard
from ecgcodec.container.framing import RECOVER
from ecgcodec.errors import DamagedError, EcgCodecError, SourceError
from ecgcodec.pipeline.stored import StoredFile
from ecgcodec.recording import SourceFile


class Members:
    """Opens members, keeping what it learns of each shard."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._shards: dict[int, Shard] = {}

    def shard(self, number: int) -> Shard:
        if number not in self._shards:
            path = self._layout.shard(number)
            try:
                self._shards[number] = Shard(path, number)
            except SourceError:
                raise DamagedError(f"{path}: is missing or unreadable; restore a backup") from None
        return self._shards[number]

    def open(self, entry: Entry) -> StoredFile:
        return self.shard(entry.holder).member(entry, entry.files[0].name)


def shard_faults(layout: Layout) -> list[str]:
    """Return what is wrong between the members, where damage hides a record from a new manifest."""
    members, found = Members(layout), []
    for number in layout.shard_numbers():
        faults: list[str] = []
        for _ in members.shard(number).entries(faults):
            pass
        found += faults
    return found


def source_file(stored: StoredFile, entry: Entry, facts: Facts) -> SourceFile:
    """Return the member's file that an entry lists, having checked that it is that very file."""
    wanted = entry.inner_name(facts), facts.size, facts.digest
    for file in stored.envelope.files if stored.envelope else ():
        if (file.name, file.size, file.sha256) == wanted and entry.lossy == bool(stored.history):
            return file
    raise DamagedError(f"{facts.name}: its member holds another file; restore a backup")


def pieces(stored: StoredFile, entry: Entry, facts: Facts) -> Iterator[bytes]:
    """Yield a file's bytes. Unless it is lossy, they are checked against its SHA-256 at the end."""
    return stored.pieces(source_file(stored, entry, facts))


def fault(name: str, error: EcgCodecError) -> str:
    """Word a member's error for someone who holds an archive and not an .ecgz."""
    text = str(error).replace(RECOVER, "restore it from a backup")
    return text if text.startswith(name) else f"{name}: {text}"
