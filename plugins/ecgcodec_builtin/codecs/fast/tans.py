"""Sequences of residuals in one tANS stream (spec/codecs/fast.md, "The stream").

The encoder gives its bits as fields. A field is `value << 6 | width`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.fast.prediction import Residuals
from ecgcodec_builtin.codecs.fast.tables import SCALE_LIMIT, STATES, Tables

Bytes = NDArray[np.uint8]
Fields = NDArray[np.int64]
#: Where a stream stands. The position is in bits.
CURSOR = np.dtype([("position", np.int64), ("state", np.int64)])


@kernel
def _reduce(scale: int) -> tuple[int, int]:
    """Return the reduced scale, and how many raw bits a residual has besides its symbol."""
    reduced, raw = scale >> 3, 0
    while reduced >= SCALE_LIMIT:
        reduced, raw = reduced >> 1, raw + 1
    return reduced, raw


@kernel
def _next_scale(scale: int, residual: int) -> int:
    return scale + 32 * residual - (scale >> 3)


@kernel(inline="always")
def _take_bits(data: Bytes, cursor: Any, width: int) -> int:
    """Take up to 56 bits. The cursor may pass the end, after which all bits are 0."""
    position, word = int(cursor["position"]), 0
    for at in range(position >> 3, min(position + width + 7 >> 3, len(data))):
        word |= int(np.int64(data[at])) << 8 * (at - (position >> 3))
    cursor["position"] = position + width
    return word >> (position & 7) & (1 << width) - 1


@kernel
def decode_sequence(data: Bytes, cursor: Any, lead: Any, count: int, tables: Tables) -> Residuals:
    """Read residuals, and update the lead's scale."""
    residuals = np.empty(count, np.int64)
    for index in range(count):
        reduced, raw = _reduce(int(lead["scale"]))
        context, state = tables.contexts[reduced], cursor["state"]
        symbol, width = int(tables.symbols[context, state]), int(tables.widths[context, state])
        cursor["state"] = int(tables.bases[context, state]) + _take_bits(data, cursor, width)
        extra = raw
        if symbol == tables.escapes[context]:
            extra = min(raw + 4 * _take_bits(data, cursor, 3) + 4, 35)
        residuals[index] = (symbol << raw) + _take_bits(data, cursor, extra) & 0xFFFFFFFF
        lead["scale"] = _next_scale(int(lead["scale"]), int(residuals[index]))
    return residuals


@kernel
def encode_sequence(
    residuals: Residuals, lead: Any, state: int, tables: Tables
) -> tuple[Fields, int]:
    """Return the fields that lead a decoder to `state`, and the state from which they do."""
    scales, fields = np.empty(len(residuals), np.int64), np.empty(len(residuals), np.int64)
    for index in range(len(residuals)):
        scales[index] = lead["scale"]
        lead["scale"] = _next_scale(int(lead["scale"]), int(residuals[index]))
    for index in range(len(residuals) - 1, -1, -1):
        reduced, raw = _reduce(int(scales[index]))
        context, residual = tables.contexts[reduced], int(residuals[index])
        symbol = min(residual >> raw, int(tables.escapes[context]))
        extra, extra_width = residual - (symbol << raw), raw
        if symbol == tables.escapes[context]:
            nibbles = 0
            while extra >> raw + 4 * nibbles + 4:
                nibbles += 1
            extra, extra_width = extra << 3 | nibbles, raw + 4 * nibbles + 7
        start = int(tables.cumulative[context, symbol])
        frequency, width = int(tables.cumulative[context, symbol + 1]) - start, 0
        while STATES + state >> width >= 2 * frequency:
            width += 1
        fields[index] = (extra << width | state & (1 << width) - 1) << 6 | extra_width + width
        state = int(tables.states[context, start + (STATES + state >> width) - frequency])
    return fields, state


@kernel
def join_fields(fields: Fields, position: int) -> Bytes:
    """Write fields from a bit position on, with zeros around them."""
    data = np.zeros(position + (fields & 63).sum() + 7 >> 3, np.uint8)
    for field in fields:
        word, at = int(field) >> 6 << (position & 7), position >> 3
        while word:
            data[at] |= word & 255
            word, at = word >> 8, at + 1
        position += int(field) & 63
    return data


@kernel
def split_fields(data: Bytes, cursor: Any, count: int, width: int) -> Residuals:
    """Take values of one width."""
    values = np.empty(count, np.int64)
    for index in range(count):
        values[index] = _take_bits(data, cursor, width)
    return values
