"""Small WFDB records and damaged containers, made without ecgcodec's own packers."""

import os
import struct
import zlib
from pathlib import Path

import numpy as np

from sources import waves

BITS = {8: 8, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10}
# Beats N at 20 and V at 120, the second with the note "hi", then the end.
ANNOTATIONS = struct.pack("<HHH2sH", 1 << 10 | 20, 5 << 10 | 100, 63 << 10 | 2, b"hi", 0)


def packed(storage, values):
    """Pack samples bit by bit, as signal(5) words it. A last short group is filled up."""
    bits = BITS[storage]
    offset = 1 << bits - 1 if storage in (80, 160) else 0
    codes = [(int(value) + offset) % (1 << bits) for value in values]
    if storage not in (212, 310, 311):
        order = "big" if storage == 61 else "little"
        return b"".join(code.to_bytes(bits // 8, order) for code in codes)
    group = 2 if storage == 212 else 3
    codes += [0] * (-len(codes) % group)
    data = b""
    for start in range(0, len(codes), group):
        a, b, *rest = codes[start : start + group]
        if storage == 212:
            data += bytes([a & 255, a >> 8 | b >> 8 << 4, b & 255])
        elif storage == 310:
            data += struct.pack("<HH", a << 1 | (rest[0] & 31) << 11, b << 1 | rest[0] >> 5 << 11)
        else:
            data += struct.pack("<I", a | b << 10 | rest[0] << 20)
    return data


def write_record(folder, name="rec", samples=None, storage=16, fs=360, annotations=True):
    """Write NAME.hea, NAME.dat and NAME.atr, and return the header's path."""
    samples = waves(1200) if samples is None else samples
    folder.mkdir(parents=True, exist_ok=True)
    stored = np.diff(samples, axis=0, prepend=samples[:1]) if storage == 8 else samples
    data = samples.astype("<i2").tobytes() if storage == 16 else packed(storage, stored.reshape(-1))
    (folder / f"{name}.dat").write_bytes(data)
    lines = [f"{name} {samples.shape[1]} {fs} {len(samples)} 10:20:30 01/02/2003"]
    for lead, column in zip(("II", "V1", "V5"), samples.T, strict=False):
        total = int(column.sum(dtype=np.int64)) % 65536
        lines.append(f"{name}.dat {storage} 200/mV 12 0 {column[0]} {total} 0 {lead}")
    (folder / f"{name}.hea").write_text("\n".join([*lines, "# Jane Roe, 54\n"]))
    if annotations:
        (folder / f"{name}.atr").write_bytes(ANNOTATIONS)
    return folder / f"{name}.hea"


def contents(folder):
    """Return the bytes of every file under a folder, by relative path."""
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def split(data):
    """Return the (offset, type, body) of each record of a container."""
    records, offset = [], 12
    while offset < len(data):
        kind, _, length = struct.unpack_from("<BII", data, offset + 2)
        records.append((offset, kind, data[offset + 15 : offset + 15 + length]))
        offset += 19 + length
    return records


def join(records, version=(1, 0)):
    """Return a container of (type, body) with right checksums, an end record and no index."""
    data = b"\x89ECGZ\n" + bytes(version)
    data += struct.pack("<I", zlib.crc32(data))
    crcs = b""
    for kind, body in [*records, (8, None)]:
        body = struct.pack("<QI", len(data), zlib.crc32(crcs)) if body is None else body
        frame = b"\xec\x5a" + struct.pack("<BII", kind, 7, len(body))
        crcs += struct.pack("<I", zlib.crc32(frame + body))
        data += frame + struct.pack("<I", zlib.crc32(frame)) + body + crcs[-4:]
    return data


def bodies(data):
    """Return what `join` takes."""
    return [(kind, body) for _, kind, body in split(data) if kind not in (7, 8)]


def flipped(data, position, bit=0):
    return data[:position] + bytes([data[position] ^ 1 << bit]) + data[position + 1 :]


def snapshot(root):
    """Return all that a restore must keep of a tree: kinds, modes, times, bytes and targets."""
    found = {}
    for folder, folders, files in os.walk(root):
        for path in (Path(folder, name) for name in [*folders, *files]):
            status = path.lstat()
            content = (
                os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()
            )
            found[str(path.relative_to(root))] = status.st_mode, status.st_mtime_ns, content
    return found
