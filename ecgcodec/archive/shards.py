"""A shard: whole .ecgz files between records of the container's framing (spec/archive.md)."""

from collections.abc import Iterator
from contextlib import suppress

from zlib_ng.zlib_ng import crc32

from ecgcodec.archive.entries import Entry, parse_entry
from ecgcodec.container import framing
from ecgcodec.container.framing import Record, RecordType, read_record
from ecgcodec.container.packing import unpack
from ecgcodec.container.reader import Container
from ecgcodec.container.salvage import next_prefix
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import DamagedError, LimitError, VersionError, located
from ecgcodec.recording import Blob, BytesBlob

DICTIONARY, ENTRY, ERASURE = 16, 17, 18
_MOST_DICTIONARY_BYTES = 1 << 15
_SMALL_MEMBER_BYTES = 1 << 20


def tag_of(number: int) -> int:
    return crc32(number.to_bytes(8, "little"))


class Shard:
    """Reads one shard. Damage costs what it hits: an entry, or a member."""

    def __init__(self, blob: Blob, path: str, number: int) -> None:
        self.blob, self.path, self.number = blob, path, number
        self._dictionary: bytes | None = None

    def entry(self, offset: int) -> Entry:
        with located(self.path):
            return parse_entry(self.number, read_record(self.blob, offset, tag_of(self.number)))

    def member(self, entry: Entry, name: str) -> StoredFile:
        """Open an entry's member, which this shard must hold. Messages call it `name`."""
        return StoredFile(
            Container(self.part(entry.start, entry.size), name, self.dictionary), threads=1
        )

    def part(self, start: int, size: int) -> Blob:
        blob = self.blob.slice(start, start + size)
        return BytesBlob(blob.read()) if size <= _SMALL_MEMBER_BYTES else blob

    def listed_member(self, offset: int, start: int, size: int, digest: bytes) -> Blob | None:
        """Return a member as the catalog lists it, or None unless the entry before it agrees."""
        whole = self.part(offset, start + size - offset)
        with located(self.path):
            record = read_record(whole, 0, tag_of(self.number))
        agrees = record.type == ENTRY and record.stop == start - offset and digest in record.body
        return whole.slice(record.stop) if agrees else None

    def dictionary(self) -> bytes:
        """Return the first whole copy. Without one, only members that need it fail."""
        if self._dictionary is None:
            bodies = (record.body for record, _ in self._walk([]) if record.type == DICTIONARY)
            with located(self.path):
                self._dictionary = unpack(next(bodies, b"\0"), _MOST_DICTIONARY_BYTES)
        return self._dictionary

    def entries(self, faults: list[str], erasures: list[bytes] | None = None) -> Iterator[Entry]:
        """Yield every whole entry, and add to `faults` what is wrong outside the members."""
        crcs, last = [], None
        for last, entry in self._walk(faults):
            if entry is not None:
                yield entry
            if last.type == ERASURE and erasures is not None:
                erasures.append(last.body)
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
                offset, lost = next_prefix(self.blob, offset + 1), True
                continue
            record, entry = found
            yield found
            own = entry is not None and entry.holder == self.number
            offset, lost = record.stop + (entry.size if entry and own else 0), False

    def _at(self, offset: int) -> tuple[Record, Entry | None] | None:
        with suppress(DamagedError, LimitError), located(self.path):
            record = read_record(self.blob, offset, tag_of(self.number))
            if (
                record.type not in (DICTIONARY, ENTRY, ERASURE, RecordType.END)
                and record.type < framing.IGNORABLE
            ):
                raise VersionError(f"has records of type {record.type}; upgrade ecgcodec")
            return record, parse_entry(self.number, record) if record.type == ENTRY else None
        return None
