"""Make the parity of one file, and mend the file from it."""

import math
import struct
import tempfile
from collections.abc import Iterator

from zlib_ng.zlib_ng import crc32

from ecgcodec.archive.parity import galois, packets
from ecgcodec.archive.parity.packets import Packet, md5, padded
from ecgcodec.recording import Blob, BytesBlob, JoinedBlob
from ecgcodec.storage.files import StreamBlob

USUAL_PERCENT = 3.0

_SECTOR_BYTES = 4096
# The work grows with the number of recovery slices, and so with this.
_MOST_SLICES = 700
# A bad sector costs one slice of a shard, or two recovery packets. These outlast any eight.
_LEAST_RECOVERY_SLICES = 16
_HEAD_BYTES = 1 << 14
_FILE = struct.Struct("<16s16s16sQ")
_CHECKSUM_BYTES = 20
_SPOOL_BYTES = 1 << 24


def _slices(blob: Blob, size: int, slice_bytes: int) -> list[Blob]:
    return [blob.slice(at, min(at + slice_bytes, size)) for at in range(0, size, slice_bytes)]


def _checksums(part: Blob, slice_bytes: int) -> bytes:
    whole = JoinedBlob([part, BytesBlob(bytes(slice_bytes - part.size))])
    crc = 0
    for chunk in whole.chunks():
        crc = crc32(chunk, crc)
    return md5(whole.chunks()) + struct.pack("<I", crc)


def layout(size: int, percent: float) -> tuple[int, int]:
    """Return the bytes in a slice of a file of this size, and the number of recovery slices."""
    slice_bytes = _SECTOR_BYTES * math.ceil(size / _MOST_SLICES / _SECTOR_BYTES)
    slices = math.ceil(size / slice_bytes)
    least = min(_LEAST_RECOVERY_SLICES, 2 * slices + 4)
    return slice_bytes, max(math.ceil(slices * percent / 100), least)


def parity_of(blob: Blob, name: str, percent: float, scratch: str) -> Iterator[bytes]:
    """Yield a PAR2 file. What describes the file is repeated, so that damage spares a copy."""
    slice_bytes, count = layout(blob.size, percent)
    parts, exponents = _slices(blob, blob.size, slice_bytes), range(count)
    head = md5([blob.read(0, _HEAD_BYTES)])
    file_id = md5([head, struct.pack("<Q", blob.size), name.encode()])
    bodies = {
        packets.MAIN: struct.pack("<QI", slice_bytes, 1) + file_id,
        packets.FILE: _FILE.pack(file_id, md5(blob.chunks()), head, blob.size)
        + padded(name.encode()),
        packets.CHECKSUMS: file_id + b"".join(_checksums(part, slice_bytes) for part in parts),
        packets.CREATOR: padded(b"ecgcodec"),
    }
    set_id = md5([bodies[packets.MAIN]])
    main, file, checksums, creator = (
        Packet(set_id, kind, BytesBlob(body)) for kind, body in bodies.items()
    )
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES, dir=scratch) as spool:
        galois.combine(galois.coefficients(exponents, len(parts)), parts, slice_bytes, spool)
        spool.seek(0)
        sums = _slices(StreamBlob(spool), len(exponents) * slice_bytes, slice_bytes)
        recovery = [
            Packet(set_id, packets.RECOVERY, JoinedBlob([BytesBlob(struct.pack("<I", e)), sums[e]]))
            for e in exponents
        ]
        order = [checksums]
        for at in range(0, count, 2):
            order += [main, file, *recovery[at : at + 2]]
            if at == count // 4 * 2:
                order.append(checksums)
        for packet in (*order, checksums, main, file, creator):
            yield from packets.pack_packet(packet)


class Parity:
    """What is whole of a PAR2 file. `size` is that of the file it protects, or else 0."""

    def __init__(self, blob: Blob) -> None:
        found, self.whole = packets.whole_packets(blob)
        found = [packet for packet in found if packet.set_id == found[0].set_id]
        bodies = {p.type: p.body.read() for p in found if p.type != packets.RECOVERY}
        self.size, self.percent = 0, USUAL_PERCENT
        try:
            (self._slice_bytes,) = struct.unpack_from("<Q", bodies[packets.MAIN])
            _, self._md5, self._head, size = _FILE.unpack_from(bodies[packets.FILE])
            slices = -(-size // self._slice_bytes)
        except (KeyError, struct.error, ZeroDivisionError):
            self.whole = False
            return
        self._checksums = bodies.get(packets.CHECKSUMS, b"")[16:]
        self._recovery = {
            int.from_bytes(p.body.read(0, 4), "little"): p.body.slice(4)
            for p in found
            if p.type == packets.RECOVERY and p.body.size == 4 + self._slice_bytes
        }
        if (
            self._recovery
            and len(self._checksums) in (0, slices * _CHECKSUM_BYTES)
            and slices <= 1 << 15
        ):
            self.size = size
            if len(self._recovery) > _LEAST_RECOVERY_SLICES:
                self.percent = 100 * (len(self._recovery) - 0.5) / slices
        self.whole &= bool(self.size and self._checksums) and found[-1].type == packets.CREATOR

    def protects(self, blob: Blob, *, quick: bool = False) -> bool:
        """Tell whether it was made for these very bytes. `quick` looks only at their start."""
        if not self.size or (self.size, self._head) != (
            blob.size,
            md5([blob.read(0, _HEAD_BYTES)]),
        ):
            return False
        return quick or md5(blob.chunks()) == self._md5

    def _damaged(self, parts: list[Blob]) -> list[int]:
        size, sums = self._slice_bytes, self._checksums
        if sums:
            wrong = [
                number
                for number, part in enumerate(parts)
                if not sums.startswith(_checksums(part, size), number * _CHECKSUM_BYTES)
            ]
        else:
            wrong = galois.locate(list(self._recovery), [*parts, *self._recovery.values()], size)
        cut = (n for n, part in enumerate(parts) if part.size < min(size, self.size - n * size))
        return sorted({*wrong, *cut})

    def mend(self, damaged: Blob, scratch: str) -> Iterator[bytes]:
        """Yield the file as it was, or nothing if too much of it is lost."""
        if not self.size:
            return
        parts = _slices(damaged, self.size, self._slice_bytes)
        missing = self._damaged(parts)
        if (factors := galois.solve(list(self._recovery), len(parts), missing)) is None:
            return
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES, dir=scratch) as spool:
            galois.combine(factors, [*parts, *self._recovery.values()], self._slice_bytes, spool)
            spool.seek(0)
            mended = _slices(StreamBlob(spool), len(missing) * self._slice_bytes, self._slice_bytes)
            for number, part in zip(missing, mended, strict=True):
                parts[number] = part
            yield from JoinedBlob(parts).slice(0, self.size).chunks()
