"""A frame's subframes as samples and choices, and back (RFC 9639, section 9.2).

The choices are the subframes' own bits without the samples and residuals, so both directions copy
the same fields (spec/formats/wfdb.md). Bad input ends in an `IndexError` or a `ValueError`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.formats.wfdb.flac.headers import crc_table

Bytes = NDArray[np.uint8]
Values = NDArray[np.int64]

_CONSTANT, _VERBATIM, _FIXED, _LINEAR = 0, 1, 8, 32
_LEFT_SIDE, _SIDE_RIGHT, _MID_SIDE = 8, 9, 10
_FIXED_COEFFICIENTS = np.array(
    [[0, 0, 0, 0], [1, 0, 0, 0], [2, -1, 0, 0], [3, -3, 1, 0], [4, -6, 4, -1]], np.int64
)
_CRC16 = np.array(crc_table(0x8005, 16), np.int64)

_checked = kernel(boundscheck=True)


class Bits(NamedTuple):
    """Bytes, and a bit position in an array of one. Bytes to be written start as zeros."""

    data: Bytes
    at: Values


@_checked
def _peek(data: Bytes, at: int, count: int) -> int:
    end, value = at + count, 0
    for index in range(at >> 3, end + 7 >> 3):
        value = value << 8 | int(data[index])
    return value >> (-end & 7) & (1 << count) - 1


@_checked
def _poke(data: Bytes, end: int, value: int) -> None:
    """Set the bits of `value` so that they end at bit `end`."""
    value <<= -end & 7
    index = end - 1 >> 3
    while value:
        data[index] |= value & 255
        value >>= 8
        index -= 1


@_checked
def _take(bits: Bits, count: int) -> int:
    bits.at[0] += count
    return _peek(bits.data, int(bits.at[0]) - count, count)


@_checked
def _put(bits: Bits, value: int, count: int) -> None:
    bits.at[0] += count
    _poke(bits.data, int(bits.at[0]), value & (1 << count) - 1)


@_checked
def _copy(source: Bits, target: Bits, count: int) -> int:
    value = _take(source, count)
    _put(target, value, count)
    return value


@kernel
def _signed(value: int, count: int) -> int:
    half = 1 << count >> 1
    return (value ^ half) - half


@_checked
def _copy_header(source: Bits, target: Bits, size: int, depth: int) -> tuple[int, int, int]:
    """Return a subframe's type, its number of plain samples, and its wasted bits."""
    kind, wasted = _copy(source, target, 7), _copy(source, target, 1)
    while 0 < wasted < depth and not _copy(source, target, 1):
        wasted += 1
    known = kind <= _VERBATIM or _FIXED <= kind <= _FIXED + 4 or _LINEAR <= kind < 2 * _LINEAR
    order = kind - _FIXED if kind < _LINEAR else kind - _LINEAR + 1
    plain = 1 if kind == _CONSTANT else size if kind == _VERBATIM else order
    if not known or wasted >= depth or plain > size:
        raise ValueError("a malformed subframe")
    return kind, plain, wasted


@_checked
def _copy_predictor(source: Bits, target: Bits, kind: int, order: int) -> tuple[Values, int]:
    """Return the coefficients, the nearest sample's first, and the shift of their sum."""
    coefficients = np.empty(order, np.int64)
    precision = shift = 0
    if kind >= _LINEAR:
        precision, shift = _copy(source, target, 4) + 1, _copy(source, target, 5)
    if precision > 15 or shift > 15:
        raise ValueError("a forbidden predictor")
    for lag in range(order):
        if precision:
            coefficients[lag] = _signed(_copy(source, target, precision), precision)
        else:
            coefficients[lag] = _FIXED_COEFFICIENTS[order, lag]
    return coefficients, shift


@_checked
def _copy_partitioning(source: Bits, target: Bits, size: int, order: int) -> tuple[int, int]:
    """Return the bits of a Rice parameter, and the samples of a partition."""
    method, partition_order = _copy(source, target, 2), _copy(source, target, 4)
    length = size >> partition_order
    if method > 1 or length << partition_order != size or length < order:
        raise ValueError("malformed partitions")
    return 4 + method, length


@kernel
def _prediction(values: Values, at: int, coefficients: Values, shift: int) -> int:
    total = 0
    for lag in range(len(coefficients)):
        total += int(coefficients[lag]) * int(values[np.uint64(at - 1 - lag)])
    return total >> shift


@kernel
def _likely_parameter(values: Values, start: int, stop: int, escape: int) -> int:
    """Return the least k for which 2**k reaches the mean magnitude: nearly always libFLAC's."""
    total = parameter = 0
    for at in range(start, stop):
        total += abs(int(values[np.uint64(at)]))
    while stop - start << parameter < total and parameter < escape - 1:
        parameter += 1
    return parameter


@_checked
def _read_residuals(stream: Bits, choices: Bits, values: Values, order: int) -> None:
    width, length = _copy_partitioning(stream, choices, len(values), order)
    escape, data = (1 << width) - 1, stream.data
    for stop in range(length, len(values) + 1, length):
        start, parameter, raw = max(stop - length, order), _take(stream, width), 0
        if parameter == escape:
            raw = _take(stream, 5)
            for index in range(start, stop):
                values[index] = _signed(_take(stream, raw), raw)
        else:
            at = int(stream.at[0])
            for index in range(start, stop):
                first = at
                while not data[at >> 3] & 128 >> (at & 7):
                    at += 1
                zigzag = at - first << parameter | _peek(data, at + 1, parameter)
                if zigzag >> 32:
                    raise ValueError("a residual of more than 32 bits")
                values[index] = zigzag >> 1 ^ -(zigzag & 1)
                at += 1 + parameter
            stream.at[0] = at
        _put(choices, parameter ^ _likely_parameter(values, start, stop, escape), width)
        _put(choices, raw, 5 * (parameter == escape))


@_checked
def _write_residuals(choices: Bits, stream: Bits, values: Values, order: int) -> None:
    width, length = _copy_partitioning(choices, stream, len(values), order)
    escape, data = (1 << width) - 1, stream.data
    for stop in range(length, len(values) + 1, length):
        start = max(stop - length, order)
        parameter = _take(choices, width) ^ _likely_parameter(values, start, stop, escape)
        _put(stream, parameter, width)
        if parameter == escape:
            raw = _copy(choices, stream, 5)
            for index in range(start, stop):
                _put(stream, int(values[index]), raw)
        else:
            at, one = int(stream.at[0]), 1 << parameter
            for index in range(start, stop):
                residual = int(values[index])
                zigzag = (residual << 1 ^ residual >> 63) & 0xFFFFFFFF
                at += (zigzag >> parameter) + 1 + parameter
                _poke(data, at, one | zigzag & one - 1)
            stream.at[0] = at


@_checked
def _read_subframe(stream: Bits, choices: Bits, values: Values, depth: int) -> None:
    kind, plain, wasted = _copy_header(stream, choices, len(values), depth)
    depth -= wasted
    for index in range(plain):
        values[index] = _signed(_take(stream, depth), depth)
    if kind >= _FIXED:
        coefficients, shift = _copy_predictor(stream, choices, kind, plain)
        _read_residuals(stream, choices, values, plain)
        for index in range(plain, len(values)):
            value = int(values[index]) + _prediction(values, index, coefficients, shift)
            if not -1 <= value >> depth - 1 <= 0:
                raise ValueError("a sample beyond its bits")
            values[index] = value
    for index in range(len(values) - 1, -1, -1):
        values[index] = values[0 if kind == _CONSTANT else index] << wasted


@_checked
def _write_subframe(choices: Bits, stream: Bits, values: Values, depth: int) -> None:
    kind, plain, wasted = _copy_header(choices, stream, len(values), depth)
    for index in range(len(values) if wasted else 0):
        values[index] >>= wasted
    for index in range(plain):
        _put(stream, int(values[index]), depth - wasted)
    if kind >= _FIXED:
        coefficients, shift = _copy_predictor(choices, stream, kind, plain)
        for index in range(len(values) - 1, plain - 1, -1):
            values[index] -= _prediction(values, index, coefficients, shift)
        _write_residuals(choices, stream, values, plain)


@kernel
def _is_side(assignment: int, channel: int) -> bool:
    return assignment >= _LEFT_SIDE and channel == (assignment != _SIDE_RIGHT)


@kernel
def _align(bits: Bits) -> int:
    """Move on to a whole byte, and return its index."""
    bits.at[0] += -bits.at[0] & 7
    return int(bits.at[0]) >> 3


@_checked
def _crc16(data: Bytes, size: int) -> int:
    crc = 0
    for index in range(size):
        crc = crc << 8 & 0xFFFF ^ int(_CRC16[crc >> 8 ^ int(data[index])])
    return crc


@_checked
def read_subframes(
    frame: Bytes, header_bytes: int, kept: Bytes, samples: Values, depth: int
) -> tuple[int, int]:
    """Fill (channels, block size) `samples`, and `kept` with the choices, from a frame's start.

    Return the bytes of the frame and of the choices.
    """
    stream, choices = Bits(frame, np.zeros(1, np.int64)), Bits(kept, np.zeros(1, np.int64))
    stream.at[0], assignment = 8 * header_bytes, int(frame[3]) >> 4
    for channel in range(len(samples)):
        _read_subframe(stream, choices, samples[channel], depth + _is_side(assignment, channel))
        _align(choices)
    if _crc16(frame, _align(stream) + 2):
        raise ValueError("a wrong CRC")
    for index in range(samples.shape[1] if assignment >= _LEFT_SIDE else 0):
        first, second = int(samples[0, index]), int(samples[1, index])
        if assignment == _SIDE_RIGHT:
            samples[0, index] = first + second
        else:
            left = first if assignment == _LEFT_SIDE else first + (second + 1 >> 1)
            samples[0, index], samples[1, index] = left, left - second
    return _align(stream) + 2, _align(choices)


@_checked
def write_subframes(
    frame: Bytes, header_bytes: int, kept: Bytes, samples: Values, depth: int
) -> tuple[int, int]:
    """Undo `read_subframes` into a frame that has only its header. `samples` are used up."""
    stream, choices = Bits(frame, np.zeros(1, np.int64)), Bits(kept, np.zeros(1, np.int64))
    stream.at[0], assignment = 8 * header_bytes, int(frame[3]) >> 4
    for index in range(samples.shape[1] if assignment >= _LEFT_SIDE else 0):
        left, right = int(samples[0, index]), int(samples[1, index])
        samples[0 if assignment == _SIDE_RIGHT else 1, index] = left - right
        if assignment == _MID_SIDE:
            samples[0, index] = left + right >> 1
    for channel in range(len(samples)):
        _write_subframe(choices, stream, samples[channel], depth + _is_side(assignment, channel))
        _align(choices)
    _put(stream, _crc16(frame, _align(stream)), 16)
    return _align(stream), _align(choices)
