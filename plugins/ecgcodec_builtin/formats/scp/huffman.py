"""Section 2's Huffman tables, and a lead's values in their codes (spec/formats/scp.md)."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from ecgcodec.errors import SourceError
from ecgcodec.toolkit.templates.template import require

# As the number of tables, this stands for the standard's own.
DEFAULT = (19999).to_bytes(2, "little")
_ROW = struct.Struct("<BBBhI")
_MAX_PREFIX_BITS, _MAX_VALUE_BITS = 32, 16

Choices = list[tuple[int, int]]
"""The codes that are not the shortest for a value: the values since the last such, and a row."""


class Code(NamedTuple):
    """`prefix` is bits as text. It stands for `value`, or for the `width` bits after it.

    If it `switches`, it makes the table with the number `value` the current one.
    """

    prefix: str
    width: int = 0
    value: int = 0
    switches: bool = False


class Table:
    def __init__(self, codes: Sequence[Code]) -> None:
        self.codes = codes
        self.rows = {code.prefix: row for row, code in enumerate(codes)}
        self.lengths = sorted({len(prefix) for prefix in self.rows})
        # For each value, and for each width, only the shortest code matters.
        self._best: dict[tuple[int, int], tuple[int, int]] = {}
        for row, (prefix, width, value, switches) in enumerate(codes):
            if not switches:
                key, cost = (width, 0 if width else value), (len(prefix) + width, row)
                self._best[key] = min(self._best.get(key, cost), cost)
        self._shortest: dict[int, int] = {}

    def shortest(self, value: int) -> int:
        """Return the row of the shortest code for a value, the first of equals."""
        if value not in self._shortest:
            widths = range(max(value, ~value).bit_length() + 1, _MAX_VALUE_BITS + 1)
            keys = [(0, value), *((width, 0) for width in widths)]
            self._shortest[value] = min(self._best[key] for key in keys if key in self._best)[1]
        return self._shortest[value]


def _default_codes() -> list[Code]:
    codes = [Code("0")]
    for size in range(1, 9):
        codes += [Code("1" * size + "00", value=size), Code("1" * size + "01", value=-size)]
    return [*codes, Code("1111111110", 8), Code("1111111111", 16)]


def read_tables(section: bytes) -> list[Table]:
    """Return the tables in the body of section 2. Without any, values are 16-bit words."""
    if section.startswith(DEFAULT):
        return [Table(_default_codes())]
    tables, count, at = [], int.from_bytes(section[:2], "little"), 2
    for _ in range(count):
        start = at + 2
        at = start + _ROW.size * int.from_bytes(section[at:start], "little")
        if at > len(section):
            raise SourceError("its Huffman tables are cut short; copy it again")
        codes = []
        for length, total, mode, value, bits in _ROW.iter_unpack(section[start:at]):
            usable = length <= _MAX_PREFIX_BITS and length <= total <= length + _MAX_VALUE_BITS
            if not usable or not total or not (mode or (length and 1 <= value <= count)):
                raise SourceError("has a Huffman code that cannot be read; export it again")
            # The first bit of a prefix is the lowest of its field.
            prefix = f"{bits:032b}"[::-1][:length]
            codes.append(Code(prefix, total - length if mode else 0, value, not mode))
        tables.append(Table(codes))
    return tables


def decode(data: bytes, tables: Sequence[Table], most: int) -> tuple[list[int], Choices, int]:
    """Return up to `most` values, the choices that `encode` needs, and the whole bytes used."""
    bits = f"{int.from_bytes(data):0{8 * len(data)}b}"[: 8 * len(data)]
    values: list[int] = []
    choices: Choices = []
    table, at, last = tables[0], 0, 0
    while len(values) < most:
        for length in table.lengths:
            if (row := table.rows.get(bits[at : at + length])) is not None:
                break
        else:
            break
        prefix, width, value, switches = table.codes[row]
        if (end := at + len(prefix) + width) > len(bits):
            break
        if width:
            value = int(bits[end - width : end], 2) - (int(bits[end - width]) << width)
        if switches or row != table.shortest(value):
            choices.append((len(values) - last, row))
            last = len(values)
        if switches:
            table = tables[value - 1]
        else:
            values.append(value)
        at = end
    return values, choices, at // 8


def encode(values: Sequence[int], tables: Sequence[Table], choices: Choices) -> bytes:
    """Undo `decode`. The last byte is filled with zeros."""
    table, done = tables[0], 0
    pieces: list[str] = []

    def write_up_to(stop: int) -> None:
        own = values[done:stop]
        known = {value: _bits(table.codes[table.shortest(value)], value) for value in set(own)}
        pieces.extend(map(known.__getitem__, own))

    position = 0
    for gap, row in choices:
        position += gap
        require(done <= position <= len(values) and row >= 0, "a malformed choice of code")
        write_up_to(position)
        code, done = table.codes[row], position
        if code.switches:
            pieces.append(code.prefix)
            table = tables[code.value - 1]
        else:
            pieces.append(_bits(code, values[done]))
            done += 1
    write_up_to(len(values))
    bits = "".join(pieces)
    return (int(bits or "0", 2) << -len(bits) % 8).to_bytes(-(-len(bits) // 8))


def _bits(code: Code, value: int) -> str:
    return code.prefix + f"{value & 0xFFFF:016b}"[_MAX_VALUE_BITS - code.width :]
