"""format.md, "Fields" and "Packed bytes"."""

import bz2
import json
import lzma
import math
import struct
import zlib
from dataclasses import dataclass
from typing import Any, NoReturn

from .notation import unzigzag
from .refusal import Refused, must, within

LEADS = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]
STATIC_TABLE = [
    "",
    *LEADS,
    *(lead.lower() for lead in LEADS),
    *("AVR", "AVL", "AVF", "MLII", "ECG", "ECG1", "ECG2", "mV", "uV", "\u00b5V", "V", "mv"),
    *(str(numeral) for numeral in range(12)),
]


@dataclass(frozen=True)
class Plugin:
    """A reference to a plugin. Only a third party's, with id 0, has a name and a package."""

    id: int
    version: int
    name: str = ""
    package: str = ""

    def built_in(self, role: str, known: object, latest: int = 1) -> int:
        """Return the id of a built-in plugin, given whether it is `known`, and its last version."""
        if self.id == 0:
            raise Refused("missing", f"the {role} {self.name!r} of package {self.package!r}")
        if not known or self.version > latest:
            raise Refused("newer", f"{role} {self.id} in version {self.version}")
        return self.id


class Fields:
    """Reads the fields of one layout in turn. `what` names the layout in messages."""

    def __init__(self, content: bytes, what: str) -> None:
        self.content = content
        self.what = what
        self.position = 0

    @property
    def left(self) -> int:
        """The number of bytes that are not read yet."""
        return len(self.content) - self.position

    def take(self, count: int) -> bytes:
        """Read a number of bytes."""
        must(0 <= count <= self.left, f"{self.what} ends early")
        self.position += count
        return self.content[self.position - count : self.position]

    def rest(self) -> bytes:
        """Read all remaining bytes."""
        return self.take(self.left)

    def finish(self) -> None:
        """Check that the layout has used all its bytes."""
        must(self.left == 0, f"{self.what} has bytes left over")

    def u8(self) -> int:
        """Read a `u8`."""
        return self.take(1)[0]

    def u16(self) -> int:
        """Read an unsigned little-endian integer of 16 bits."""
        return int.from_bytes(self.take(2), "little")

    def u32(self) -> int:
        """Read a `u32`."""
        return int.from_bytes(self.take(4), "little")

    def u64(self) -> int:
        """Read a `u64`."""
        return int.from_bytes(self.take(8), "little")

    def f32(self) -> float:
        """Read an `f32`."""
        return float(struct.unpack("<f", self.take(4))[0])

    def finite_f64(self) -> float:
        """Read an `f64` that must be finite."""
        value = float(struct.unpack("<d", self.take(8))[0])
        must(math.isfinite(value), f"{self.what} has a number that is not finite")
        return value

    def uint(self, most_bytes: int = 10, bits: int = 64) -> int:
        """Read a `uint`. Some pages allow fewer bytes or bits."""
        value = 0
        for index in range(most_bytes):
            byte = self.u8()
            value |= (byte & 127) << (7 * index)
            if byte < 128:
                return within(value, 0, (1 << bits) - 1, f"an integer in {self.what}")
        raise Refused("damaged", f"{self.what} has an integer of over {most_bytes} bytes")

    def sint(self) -> int:
        """Read an `int`."""
        return unzigzag(self.uint())

    def number(self) -> float:
        """Read a `number`."""
        c = self.uint()
        return self.finite_f64() if c == 0 else unzigzag(c - 1)

    def data(self) -> bytes:
        """Read a `data`."""
        return self.take(self.uint())

    def text(self) -> str:
        """Read a `text`."""
        c = self.uint()
        if c >= 64:
            return utf8(self.take(c - 64), f"a text in {self.what}")
        return STATIC_TABLE[within(c, 0, len(STATIC_TABLE) - 1, f"a static text in {self.what}")]

    def plugin(self) -> Plugin:
        """Read a `plugin`."""
        number, version = self.u8(), self.u8()
        must(version != 0, f"{self.what} names a plugin of version 0")
        if number == 0:
            return Plugin(number, version, self.text(), self.text())
        return Plugin(number, version)

    def table(self) -> range:
        """Read the count of a `table`, and give a turn for each row."""
        return range(within(self.uint(), 0, self.left, f"a count of rows in {self.what}"))


def utf8(content: bytes, what: str) -> str:
    """Decode UTF-8, in which surrogate code points are allowed."""
    try:
        return content.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        raise Refused("damaged", f"{what} is not UTF-8") from None


def parse_json(text: str, what: str) -> Any:
    """Parse JSON by RFC 8259, which has no NaN and no Infinity."""

    def refuse(constant: str) -> NoReturn:
        raise ValueError(constant)

    try:
        return json.loads(text, parse_constant=refuse)
    except (ValueError, RecursionError):
        raise Refused("damaged", f"{what} is not JSON") from None


def is_list_of(value: object, *kinds: type) -> bool:
    """Tell whether a JSON value is a list of exactly those types, so that true is no integer."""
    return isinstance(value, list) and all(type(item) in kinds for item in value)


def unpack(packed: bytes, most: int) -> bytes:
    """Unpack packed bytes. A result of over `most` bytes is cut, and the caller refuses it."""
    must(packed, "packed bytes have no method")
    method, stream = packed[0], packed[1:]
    must(method != 4, "packing method 4 stands outside an archive")
    if method > 4:
        raise Refused("newer", f"packing method {method}")
    return (
        stream if method == 0 else expand(("deflate", "bzip2", "lzma2")[method - 1], stream, most)
    )


def expand(method: str, stream: bytes, most: int, dictionary: int = 2**22) -> bytes:
    """Decompress one complete stream with nothing after it, or stop after `most + 1` bytes."""
    decompressor: Any
    if method == "deflate":
        decompressor = zlib.decompressobj(-15)
    elif method == "bzip2":
        decompressor = bz2.BZ2Decompressor()
    else:
        filters = [{"id": lzma.FILTER_LZMA2, "dict_size": dictionary}]
        decompressor = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=filters)
    try:
        content: bytes = decompressor.decompress(stream, most + 1)
    except (zlib.error, lzma.LZMAError, OSError):
        raise Refused("damaged", f"a stream of {method} is invalid") from None
    if len(content) <= most:
        must(decompressor.eof, f"a stream of {method} ends early")
        must(not decompressor.unused_data, f"bytes follow a stream of {method}")
    return content
