"""The field types of record bodies, as construct building blocks (spec/format.md, "Fields")."""

import io
import math
import struct
from collections.abc import Sequence
from itertools import repeat
from operator import call
from types import SimpleNamespace
from typing import IO, Any

from construct import Construct, ConstructError

from ecgcodec.errors import DamagedError, InputError
from ecgcodec.recording import PluginId

# The commonest names and units take one byte each. The order is part of the format.
_LEADS = "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6"
WORDS = (
    "",
    *_LEADS.split(),
    *_LEADS.lower().split(),
    *"AVR AVL AVF MLII ECG ECG1 ECG2 mV uV \N{MICRO SIGN}V V mv".split(),  # noqa: SIM905
    *map(str, range(12)),
)
_WORD_CODES = {word: code for code, word in enumerate(WORDS)}
_SPELLED = 64
_ONE_BYTE = [bytes([value]) for value in range(0x80)]


def read_exactly(stream: IO[bytes], count: int) -> bytes:
    """Read from a body in memory, which never allocates more than is there."""
    data = stream.read(min(count, 1 << 30))
    if len(data) != count:
        raise ConstructError("it ends early")
    return data


def read_uint(stream: IO[bytes]) -> int:
    """Read seven bits a byte, low bits first, while the top bit is set."""
    value = shift = 0
    while shift < 70:
        if not (data := stream.read(1)):
            raise ConstructError("it ends early")
        byte = data[0]
        if byte < 0x80:
            if shift == 63 and byte > 1:
                break
            return value | byte << shift
        value |= (byte & 0x7F) << shift
        shift += 7
    raise ConstructError("an integer passes 64 bits")


def pack_uint(value: int) -> bytes:
    """The inverse of `read_uint`."""
    value = int(value)
    if 0 <= value < 0x80:
        return _ONE_BYTE[value]
    if not 0 <= value < 1 << 64:
        raise InputError(f"{value} does not fit a field of the format")
    data = bytearray()
    while value >= 0x80:
        data.append(value & 0x7F | 0x80)
        value >>= 7
    data.append(value)
    return bytes(data)


class Field(Construct):  # type: ignore[misc]
    """A layout, from a function that reads it and one that packs it.

    Fields nest by calling those directly: construct's own `Struct` takes five times as long,
    which shows in a ten-second record.
    """

    def __init__(self, read: Any, pack: Any) -> None:
        super().__init__()
        self.read, self.pack = read, pack

    def _parse(self, stream: IO[bytes], context: Any, path: str) -> Any:
        return self.read(stream)

    def _build(self, value: Any, stream: IO[bytes], context: Any, path: str) -> Any:
        stream.write(self.pack(value))
        return value


def _zigzag(value: int) -> int:
    return 2 * value if value >= 0 else -2 * value - 1


def _unzigzag(code: int) -> int:
    return code >> 1 if code % 2 == 0 else -(code + 1 >> 1)


def _read_number(stream: IO[bytes]) -> float:
    code = read_uint(stream)
    value: float = _unzigzag(code - 1) if code else struct.unpack("<d", read_exactly(stream, 8))[0]
    if not math.isfinite(value):
        raise ConstructError("a number is not finite")
    return float(value)


def _pack_number(value: float) -> bytes:
    if abs(value) < 2**48 and value == int(value):
        return pack_uint(_zigzag(int(value)) + 1)
    return b"\0" + struct.pack("<d", value)


def _read_bytes(stream: IO[bytes]) -> bytes:
    return read_exactly(stream, read_uint(stream))


def _pack_bytes(data: bytes) -> bytes:
    return pack_uint(len(data)) + data


def _read_text(stream: IO[bytes]) -> str:
    code = read_uint(stream)
    if code >= _SPELLED:
        return read_exactly(stream, code - _SPELLED).decode("utf-8", "surrogatepass")
    if code >= len(WORDS):
        raise ConstructError(f"there is no word {code}")
    return WORDS[code]


def _pack_text(text: str) -> bytes:
    if text in _WORD_CODES:
        return bytes([_WORD_CODES[text]])
    data = text.encode("utf-8", "surrogatepass")
    return pack_uint(_SPELLED + len(data)) + data


def _read_plugin(stream: IO[bytes]) -> PluginId:
    number, version = read_exactly(stream, 2)
    if not version:
        raise ConstructError("a plugin has version 0")
    if number:
        return PluginId(number, version)
    return PluginId(_read_text(stream), version, _read_text(stream))


def _pack_plugin(plugin: PluginId) -> bytes:
    if isinstance(plugin.id, int):
        return bytes([plugin.id, plugin.version])
    return bytes([0, plugin.version]) + _pack_text(plugin.id) + _pack_text(plugin.distribution)


Uint = Field(read_uint, pack_uint)
Int = Field(
    lambda stream: _unzigzag(read_uint(stream)), lambda value: pack_uint(_zigzag(int(value)))
)
Checksum = Field(
    lambda stream: int.from_bytes(read_exactly(stream, 4), "little"),
    lambda value: value.to_bytes(4, "little"),
)
Number = Field(_read_number, _pack_number)
Data = Field(_read_bytes, _pack_bytes)
Text = Field(_read_text, _pack_text)
Plugin = Field(_read_plugin, _pack_plugin)
FileName = Field(
    lambda stream: _read_bytes(stream).decode("utf-8", "surrogateescape"),
    lambda name: _pack_bytes(name.encode("utf-8", "surrogateescape")),
)


def row(**columns: Field) -> Field:
    """Fields in order, as a tuple."""
    readers, packers = zip(*((field.read, field.pack) for field in columns.values()), strict=True)

    def pack(cells: Sequence[Any]) -> bytes:
        if len(cells) != len(packers):
            raise ValueError(f"{len(cells)} cells for the fields {', '.join(columns)}")
        return b"".join(map(call, packers, cells))

    return Field(lambda stream: tuple(map(call, readers, repeat(stream))), pack)


def table(**columns: Field) -> Field:
    """A count, then that many rows, as tuples."""
    each = row(**columns)
    return Field(
        lambda stream: [each.read(stream) for _ in range(read_uint(stream))],
        lambda rows: pack_uint(len(rows)) + b"".join(map(each.pack, rows)),
    )


def named(**columns: Field) -> Field:
    """Fields in order, read as attributes and packed from a mapping."""
    cells = row(**columns)
    return Field(
        lambda stream: SimpleNamespace(**dict(zip(columns, cells.read(stream), strict=True))),
        lambda values: cells.pack([values[name] for name in columns]),
    )


def whole(layout: Field) -> Field:
    """The same layout, refusing bytes after its end."""

    def read(stream: IO[bytes]) -> Any:
        value = layout.read(stream)
        if stream.read(1):
            raise ConstructError("bytes follow its end")
        return value

    return Field(read, layout.pack)


def parse(layout: Field, data: bytes, what: str) -> Any:
    """Parse bytes whose checksum held. If they break the layout, they were written wrongly."""
    try:
        return layout.read(io.BytesIO(data))
    except (ConstructError, UnicodeError) as error:
        reason = str(error).splitlines()[-1]
        raise DamagedError(f"{what} is malformed ({reason}); restore a backup") from None
