"""A file as numbered sections, each under a CRC, and the tagged fields of section 1."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob
from ecgcodec_builtin.formats.shared.fields import crc_ccitt

POINTERS, PATIENT, TABLES, LEADS, BEATS, MEDIAN, RHYTHM, MEASUREMENTS, STATEMENTS = range(9)
FILE_HEADER_BYTES, HEADER_BYTES = 6, 16
_POINTER = struct.Struct("<HII")
_MAX_POINTERS = 1 << 12
# Sections 0 to 11 have a pointer even where they are absent.
_ALWAYS_LISTED = 12
_LAST_TAG = 255


class Section(NamedTuple):
    """`start` is the byte of the file at which `body` begins."""

    start: int
    header: bytes
    body: Blob

    @property
    def version(self) -> int:
        """Ten times the version of the standard that it follows."""
        return self.header[9]


class Sections(dict[int, Section]):
    """The sections that a file's pointers lead to. `deviations` tell of the others."""

    def __init__(self, file: Blob) -> None:
        self.file = file
        self.deviations: list[str] = []
        size = int.from_bytes(file.read(10, 14), "little") - HEADER_BYTES
        table = file.slice(FILE_HEADER_BYTES + HEADER_BYTES).read(0, min(size, 10 * _MAX_POINTERS))
        pointers = list(_POINTER.iter_unpack(table[: len(table) // 10 * 10]))
        if not pointers:
            raise SourceError("has no pointers to its sections; copy it again")
        # Pointers count from 1, but some devices count from 0.
        self.origin = int(pointers[0][2] != FILE_HEADER_BYTES)
        end = file.size
        for number, size, index in sorted(pointers, key=lambda pointer: -pointer[2]):
            at = index - self.origin
            header = file.read(at, min(at + HEADER_BYTES, end))
            if len(header) == HEADER_BYTES and header[2:4] == number.to_bytes(2, "little") and size:
                start = at + HEADER_BYTES
                self[number] = Section(start, header, file.slice(start, min(at + size, end)))
                end = at
            elif size > HEADER_BYTES:
                self.deviations.append(f"section {number} is not where its pointer says")

    def body(self, number: int) -> bytes:
        return self[number].body.read() if number in self else b""

    def check_crcs(self) -> None:
        stated = int.from_bytes(self.file.read(2, 6), "little")
        covered = {"the file": self.file.slice(0, stated)}
        for number, (start, _, body) in sorted(self.items()):
            covered[f"section {number}"] = self.file.slice(start - HEADER_BYTES, start + body.size)
        if wrong := [
            name
            for name, data in covered.items()
            if int.from_bytes(data.read(0, 2), "little") != crc_ccitt(data.slice(2).chunks())
        ]:
            self.deviations.append(f"the CRC of {', '.join(wrong)} is wrong")

    def tags(self) -> Iterator[tuple[int, bytes]]:
        """Yield the fields of section 1, up to its terminator."""
        body, at = self.body(PATIENT), 0
        while at + 3 <= len(body) and body[at] != _LAST_TAG:
            tag, size = struct.unpack_from("<BH", body, at)
            yield tag, body[at + 3 : at + 3 + size]
            at += 3 + size


def pack_tags(tags: list[tuple[int, bytes]]) -> bytes:
    return b"".join(struct.pack("<BH", tag, len(v)) + v for tag, v in [*tags, (_LAST_TAG, b"")])


def assemble(sections: Sections, changed: dict[int, bytes]) -> bytes:
    """Return a file with these bodies changed, and right pointers and CRCs. An empty one goes."""
    bodies = {number: sections.body(number) for number in sections} | changed
    numbers = sorted({*bodies, *range(_ALWAYS_LISTED)})
    bodies[POINTERS] = bytes(_POINTER.size * len(numbers))
    bodies = {n: bodies[n] + bytes(len(bodies[n]) % 2) for n in numbers if bodies.get(n)}
    pointers, at = b"", FILE_HEADER_BYTES
    for number in numbers:
        size = HEADER_BYTES + len(bodies[number]) if number in bodies else 0
        pointers += _POINTER.pack(number, size, size and at + 1)
        at += size
    packed = [struct.pack("<I", at)]
    for number, body in (bodies | {POINTERS: pointers}).items():
        versions = sections.get(number, sections[RHYTHM]).header[8:]
        packed.append(
            _sealed(struct.pack("<HI", number, HEADER_BYTES + len(body)) + versions + body)
        )
    return _sealed(b"".join(packed))


def _sealed(data: bytes) -> bytes:
    return struct.pack("<H", crc_ccitt([data])) + data
