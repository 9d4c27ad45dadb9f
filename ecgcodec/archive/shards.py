"""A shard: whole .ecgz files between records of the container's framing (spec/archive.md)."""

import os
from collections.abc import Iterator
from contextlib import suppress

from zlib_ng.zlib_ng import crc32

from ecgcodec.archive.entries import Entry, PathInfo, pack_entry, parse_entry
from ecgcodec.container import framing
from ecgcodec.container.framing import Record, RecordType, read_record
from ecgcodec.container.packing import pack, unpack
from ecgcodec.container.reader import Container
from ecgcodec.container.salvage import next_frame
from ecgcodec.container.writer import RecordWriter
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import DamagedError, LimitError, OutputError, VersionError, located
from ecgcodec.recording import Blob, BytesBlob
from ecgcodec.storage.outputs import NewFile

DICTIONARY, ENTRY = 16, 17
_MOST_DICTIONARY_BYTES = 1 << 15
_SMALL_MEMBER_BYTES = 1 << 20


def _tag(number: int) -> int:
    return crc32(number.to_bytes(8, "little"))


class ShardWriter(RecordWriter):
    """Adds entries to a new file. Set `dictionary` before the first."""

    def __init__(self, output: NewFile, number: int) -> None:
        super().__init__(self._write)
        self.dictionary = b""
        self._output, self._number = output, number
        self._crc = 0

    def add(
        self,
        folder: bytes,
        files: tuple[PathInfo, ...],
        member: Blob | Entry | None = None,
        *,
        lossy: bool = False,
        format: str = "",
    ) -> None:
        """Add files with their member, or with that of an earlier entry, or without any."""
        if not self.size:
            self.begin(_tag(self._number))
            self.record(DICTIONARY, pack(self.dictionary))
        size = 0 if member is None else member.size
        holder, start = (
            (member.holder, member.start) if isinstance(member, Entry) else (self._number, 0)
        )
        entry = Entry(self._number, self.size, holder, start, size, lossy, format, folder, files)
        self.record(ENTRY, pack_entry(entry))
        for chunk in member.chunks() if isinstance(member, Blob) else ():
            self.put(chunk)

    def commit(self) -> None:
        """End the shard, read it back from the disk, and give it its name."""
        self.record(DICTIONARY, pack(self.dictionary))
        self.end()
        crc = 0
        for chunk in self._output.read_back().chunks():
            crc = crc32(chunk, crc)
        if crc != self._crc:
            raise OutputError(f"{self._output.path}: reads back wrongly; check the disk")
        try:
            self._output.commit(overwrite=False)
        except OutputError:
            # A cluster runs a task again when it loses a worker, which may have finished it.
            if not os.path.isfile(self._output.path):
                raise

    def _write(self, data: bytes) -> None:
        self._output.write(data)
        self._crc = crc32(data, self._crc)


class Shard:
    """Reads one shard. Damage costs what it hits: an entry, or a member."""

    def __init__(self, blob: Blob, path: str, number: int) -> None:
        self.blob, self.path, self.number = blob, path, number
        self._dictionary: bytes | None = None

    def entry(self, offset: int) -> Entry:
        with located(self.path):
            return parse_entry(self.number, read_record(self.blob, offset, _tag(self.number)))

    def member(self, entry: Entry, name: str) -> StoredFile:
        """Open an entry's member, which this shard must hold. Messages call it `name`."""
        blob = self.blob.slice(entry.start, entry.start + entry.size)
        if blob.size <= _SMALL_MEMBER_BYTES:
            blob = BytesBlob(blob.read())
        return self.open(blob, name)

    def open(self, member: Blob, name: str) -> StoredFile:
        return StoredFile(Container(member, name, self.dictionary), threads=1)

    def listed_member(self, offset: int, start: int, size: int, digest: bytes) -> Blob | None:
        """Return a member as the catalog lists it, or None unless the entry before it agrees."""
        whole = self.blob.slice(offset, start + size)
        if size <= _SMALL_MEMBER_BYTES:
            whole = BytesBlob(whole.read())
        with located(self.path):
            record = read_record(whole, 0, _tag(self.number))
        agrees = record.type == ENTRY and record.stop == start - offset and digest in record.body
        return whole.slice(record.stop) if agrees else None

    def dictionary(self) -> bytes:
        """Return the first whole copy. Without one, only members that need it fail."""
        if self._dictionary is None:
            bodies = (record.body for record, _ in self._walk([]) if record.type == DICTIONARY)
            with located(self.path):
                self._dictionary = unpack(next(bodies, b"\0"), _MOST_DICTIONARY_BYTES)
        return self._dictionary

    def entries(self, faults: list[str]) -> Iterator[Entry]:
        """Yield every whole entry, and add to `faults` what is wrong outside the members."""
        crcs, last = [], None
        for last, entry in self._walk(faults):
            if entry is not None:
                yield entry
            if last.type != RecordType.END:
                crcs.append(last.crc)
        end = framing.end_body(last.offset if last else 0, crcs)
        if not faults and (last is None or (last.type, last.body) != (RecordType.END, end)):
            faults.append(f"{self.path}: is cut short, or records are missing from it")

    def _walk(self, faults: list[str]) -> Iterator[tuple[Record, Entry | None]]:
        try:
            with located(self.path):
                framing.read_version(self.blob)
        except DamagedError:
            faults.append(f"{self.path}: its first bytes are damaged")
        offset, lost = framing.PREAMBLE_BYTES, False
        while 0 <= offset < self.blob.size:
            if (found := self._at(offset)) is None:
                if not lost:
                    faults.append(f"{self.path}: is damaged at byte {offset}")
                offset, lost = next_frame(self.blob, offset + 1), True
                continue
            record, entry = found
            yield found
            own = entry is not None and entry.holder == self.number
            offset, lost = record.stop + (entry.size if entry and own else 0), False

    def _at(self, offset: int) -> tuple[Record, Entry | None] | None:
        with suppress(DamagedError, LimitError), located(self.path):
            record = read_record(self.blob, offset, _tag(self.number))
            if (
                record.type not in (DICTIONARY, ENTRY, RecordType.END)
                and record.type < framing.IGNORABLE
            ):
                raise VersionError(f"has records of type {record.type}; upgrade ecgcodec")
            return record, parse_entry(self.number, record) if record.type == ENTRY else None
        return None
