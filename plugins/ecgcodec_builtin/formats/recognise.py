"""How sure each format is of a file, given its name and its first bytes."""

import re
import struct
import zlib

from ecgcodec.registry import FormatPlugin, installed
from ecgcodec_builtin.formats.shared.encodings import wide_encoding

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_CONTROLS = bytes([*range(0x09), *range(0x0E, 0x1A), *range(0x1B, 0x20)])
_ROW = re.compile(r"(?<![^\r\n])[-+−\d.,;:|/\"' \teETZ]*+(?<=[\d.,;|\"' \tZ])(?=[\r\n])")
_MIXED_ROW = re.compile(r"[,;|\t][ \"]*[-+]?\d[^\r\n]{0,80}[\r\n]")


def _text(head: bytes) -> str:
    return head.decode(wide_encoding(head) or "utf-8", "replace").lstrip("\ufeff \t\r\n")


def edf(name: str, head: bytes) -> int:
    if head.startswith(b"\xffBIOSEMI"):
        return 100
    numbers = re.fullmatch(rb"[ \0]*\d+[ \0]*", head[252:256]) and len(head) >= 256
    one_line = not re.search(rb"[\r\n]", head[168:256])
    if numbers and one_line and head[:8].strip(b" \0") == b"0":
        return 95
    return 40 if name.lower().endswith((".edf", ".bdf")) and (numbers or head[:2] == b"0 ") else 0


def dicom(name: str, head: bytes) -> int:
    if head[128:132] == b"DICM":
        return 100
    # Without a preamble, a data set starts with group 2 or 8 and names a standard class.
    return 70 if head[:2] in (b"\2\0", b"\x08\0") and b"1.2.840.10008." in head else 0


def _xml(head: bytes, root: str) -> int:
    text = _text(head) if b"<" in head else ""
    return 90 if text.startswith("<") and re.search(rf"[<:]{root}[\s>]", text) else 0


def muse(name: str, head: bytes) -> int:
    return _xml(head, "RestingECG")


def aecg(name: str, head: bytes) -> int:
    # Comments can push the root beyond the first bytes.
    text = _text(head) if b"<" in head else ""
    only_comments = text.startswith("<?xml") and not re.search(r"<\w", text)
    return _xml(head, "AnnotatedECG") or (10 if only_comments else 0)


def philips(name: str, head: bytes) -> int:
    return _xml(head, "restingecgdata")


def cardiosoft(name: str, head: bytes) -> int:
    return _xml(head, "CardiologyXML")


def schiller(name: str, head: bytes) -> int:
    return _xml(head, r"(?:[\w.]{1,60}\.)?SchillerEDI")


def ishne(name: str, head: bytes) -> int:
    return 100 if head.startswith(b"ISHNE1.0") else 0


def scp(name: str, head: bytes) -> int:
    if head[16:22] == b"SCPECG":
        return 100
    # Section 0 comes first, and its first pointer is to itself.
    own = head[8:14] == head[22:28] and head[8:10] == b"\0\0"
    return 95 if own and head[28:32] in (b"\6\0\0\0", b"\7\0\0\0") else 0


def atc(name: str, head: bytes) -> int:
    return 100 if head.startswith(b"ALIVE\0\0\0") else 0


def npy(name: str, head: bytes) -> int:
    return 100 if head.startswith(b"\x93NUMPY") else 0


def npz(name: str, head: bytes) -> int:
    first_member = head[30 : 30 + int.from_bytes(head[26:28], "little")]
    return 95 if head.startswith(b"PK\3\4") and first_member.endswith(b".npy") else 0


def hdf5(name: str, head: bytes) -> int:
    # A block of the user's may come first.
    return 95 * any(head.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, 512, 1024, 2048))


def mat(name: str, head: bytes) -> int:
    if head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI") and b"\0" not in head[:4]:
        return 100
    # Level 4 has no magic number: a type, two lengths, a flag, and a name after its length.
    for order, machine in (("<", 0), (">", 1000)) if len(head) > 20 else ():
        code, _, _, is_complex, size = struct.unpack_from(f"{order}5I", head)
        is_type = 0 <= code - machine < 60 and code % 10 < 3 and is_complex < 2
        if is_type and size < 65 and re.fullmatch(rb"[A-Za-z]\w*\0", head[20 : 20 + size]):
            return 50
    return 0


def gzip(name: str, head: bytes) -> int:
    if not head.startswith(b"\x1f\x8b\x08"):
        return 0
    try:
        inner = zlib.decompressobj(wbits=31).decompress(head, 4096)
    except zlib.error:
        return 0
    return unzipped(without_gz(name), inner)[0]


def without_gz(name: str) -> str:
    return re.sub(r"(?<=[^/.])\.gz$", "", name, flags=re.I)


def unzipped(name: str, head: bytes) -> tuple[int, FormatPlugin | None]:
    """Return the format that is surest of what was in a gzipped file, after how sure it is."""
    others = (plugin for plugin in installed(FormatPlugin) if plugin.recognise is not gzip)
    score, plugin = max(((p.recognise(name, head), p) for p in others), key=lambda pair: pair[0])
    return score, plugin if score else None


def text(name: str, head: bytes) -> int:
    content = _text(head).rstrip("\0")
    narrow = content.encode()
    controls = len(narrow) - len(narrow.translate(None, _CONTROLS))
    if not content or content.startswith("<") or controls > len(content) / 100:
        return 0
    if content.startswith(("# OpenSignals", "[Header]")):
        return 60
    if name.lower().endswith(_TEXT_SUFFIXES):
        return 30
    rows = [row.strip() for row in _ROW.findall(content) if any(map(str.isdigit, row))]
    # Numbers that never repeat are a list of records, such as PhysioNet's RECORDS.
    if all(map(str.isdigit, rows)) and len(set(rows)) == len(rows) > 0:
        return 0
    return 20 if len(rows) >= 8 or len(_MIXED_ROW.findall(content)) >= 24 else 0
