"""A binary range coder and its adaptive models, to be called from kernels (spec/entropy.md).

Each `code_*` kernel serves both directions. An encoder writes the value it is given and returns
it; a decoder ignores that value and returns the one it reads. So one loop, written once, is both
the encoder and the decoder of a model. Importing this module imports numba.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit.kernels import kernel

__all__ = [
    "MAX_INTEGER_BYTES",
    "Coder",
    "CoderState",
    "Stream",
    "bit_length",
    "code_adaptive_bit",
    "code_bit",
    "code_integer",
    "code_integers",
    "finish_encoder",
    "inline_kernel",
    "new_integer_model",
    "start_decoder",
    "start_encoder",
]

CoderState = NDArray[np.int64]
"""The registers of an encoder or a decoder."""
Coder = CoderState
"""The name of `CoderState` in release 1.0. An entropy coder plugin is `ecgcodec.registry.Coder`."""
Stream = NDArray[np.uint8]
"""The bytes that a coder writes or reads."""

MAX_INTEGER_BYTES = 24
"""Room for one integer: at most 125 decisions, of little over a bit each in the long run."""

_LOW, _RANGE, _POSITION, _DECODING = 0, 1, 2, 3
_SPARE_BYTES = 4096  # what fresh cells can waste while they learn

# A cell is 1024 * (probability of a one in 2**-30, less a half) + the decisions it has seen.
_HALF = 1 << 29
_COUNT_LIMIT = 1023
_RATES = 131072 // (2 * np.arange(_COUNT_LIMIT + 1, dtype=np.int64) + 4)
_BIT_LENGTHS = np.array([value.bit_length() for value in range(256)], dtype=np.int64)

# An integer model: four registers, the cells for signs and low bits, then those of each context.
_FAST, _SLOW, _SIGNS = 0, 1, 2
_SIGN_CELLS, _LOW_BIT_CELLS, _CONTEXT_CELLS = 4, 16, 80
_ZERO, _PIVOT, _UP, _DOWN, _TOP_BIT, _CELLS_PER_CONTEXT = 0, 1, 2, 8, 12, 16
_CONTEXTS = 15
_MAX_LENGTH = 62

_Function = TypeVar("_Function", bound=Callable[..., object])


def inline_kernel(function: _Function) -> _Function:
    """Compile a kernel that is inlined where it is called: for what a loop calls at each step.

    numba counts references to the arrays that a kernel is passed, which makes a coder several
    times slower. It drops the counting where every path through the kernel is done with an array
    at the same place. So if a branch uses an array last, put `_ = array` before the one `return`.
    """
    return kernel(forceinline=True)(function)


def start_encoder(capacity: int) -> tuple[CoderState, Stream]:
    """Return an encoder with room for `capacity` bytes."""
    coder = np.array([0, 1 << 32, 0, 0], dtype=np.int64)
    return coder, np.empty(capacity + _SPARE_BYTES, dtype=np.uint8)


def finish_encoder(coder: CoderState, stream: Stream) -> bytes:
    """Return the shortest bytes that decode to what was coded, given zeros after them."""
    low, span, position = (int(register) for register in coder[:_DECODING])
    if position > len(stream):
        raise ValueError(f"the encoder needed {position} bytes: start it with more capacity")
    point = -(-low >> 32) << 32
    if point >= low + span:
        point = -(-low >> 24) << 24
    number = (int.from_bytes(stream[:position].tobytes(), "big") << 32) + point
    return number.to_bytes(position + 4, "big").rstrip(b"\0")


def start_decoder(data: bytes) -> tuple[CoderState, Stream]:
    """Return a decoder of `data`, which reads zeros once the data ends."""
    first = int.from_bytes(bytes(data[:4]).ljust(4, b"\0"), "big")
    # A copy is writable as the encoder's stream is, so that kernels compile only once.
    stream = np.frombuffer(data, dtype=np.uint8).copy()
    return np.array([first, 1 << 32, 4, 1], dtype=np.int64), stream


def new_integer_model() -> NDArray[np.int64]:
    """Return the starting state for `code_integer` and `code_integers`."""
    return np.zeros(_CONTEXT_CELLS + _CONTEXTS * _CELLS_PER_CONTEXT, dtype=np.int64)


@inline_kernel
def bit_length(value: int) -> int:
    """Return the number of binary digits of a value that is not negative."""
    length = 0
    while value > 255:
        value >>= 8
        length += 8
    return length + int(_BIT_LENGTHS[value])


@inline_kernel
def _shift_bytes(coder: CoderState, stream: Stream) -> None:
    """Move bytes in or out until the range is at least 2**24 again."""
    low, span, position = int(coder[_LOW]), int(coder[_RANGE]), int(coder[_POSITION])
    while span < 1 << 24:
        if coder[_DECODING]:
            low <<= 8
            if position < len(stream):
                low += int(stream[position])
        else:
            if position < len(stream):
                stream[position] = (low >> 24) & 255
                carry, place = low >> 32, position - 1
                while carry and place >= 0:
                    carry += int(stream[place])
                    stream[place] = carry & 255
                    carry >>= 8
                    place -= 1
            low = (low & 0xFFFFFF) << 8
        position += 1
        span <<= 8
    coder[_LOW], coder[_RANGE], coder[_POSITION] = low, span, position


@inline_kernel
def code_bit(coder: CoderState, stream: Stream, probability: int, bit: int) -> int:
    """Code a bit, 0 or 1, that is 1 with `probability` / 65536, where that is 1 to 65535."""
    low, span = int(coder[_LOW]), int(coder[_RANGE])
    split = span - ((span * probability) >> 16)
    if coder[_DECODING]:
        bit = 1 if low >= split else 0
        coder[_LOW] = low - (split & -bit)
    else:
        coder[_LOW] = low + (split & -bit)
    span = split + ((span - 2 * split) & -bit)
    coder[_RANGE] = span
    if span < 1 << 24:
        _shift_bytes(coder, stream)
    _ = coder, stream
    return bit


@inline_kernel
def code_adaptive_bit(
    coder: CoderState, stream: Stream, cells: NDArray[np.int64], index: int, bit: int
) -> int:
    """Code a bit with the probability that `cells[index]` has learnt. A fresh cell is 0."""
    cell = int(cells[index])
    count, lean = cell & _COUNT_LIMIT, cell >> 10
    bit = code_bit(coder, stream, max(1, (lean + _HALF) >> 14), bit)
    lean += (((bit << 30) - _HALF - lean) * int(_RATES[count])) >> 16
    cells[index] = (lean << 10) + min(count + 1, _COUNT_LIMIT)
    return bit


@inline_kernel
def code_integer(coder: CoderState, stream: Stream, model: NDArray[np.int64], value: int) -> int:
    """Code an integer of magnitude below 2**62 in the context of those the model has seen."""
    mean = (int(model[_FAST]) + int(model[_SLOW])) >> 1  # 1024 times the recent magnitude
    octave = bit_length(mean)
    if octave <= 9:
        context = max(0, octave - 5)
    else:
        # Half octaves. From a mean of 8 up, only the place within the octave tells anything more.
        context = 5 + 2 * (min(octave, 14) - 10) + ((mean >> (octave - 2)) & 1)
    cells = _CONTEXT_CELLS + context * _CELLS_PER_CONTEXT
    wanted = abs(value)
    magnitude = code_adaptive_bit(coder, stream, model, cells + _ZERO, 1 if wanted else 0)
    negative = 0
    if magnitude:
        wanted_length = bit_length(wanted)
        pivot = max(1, octave - 10)
        length, step, first, last, end = pivot, 1, cells + _UP, cells + _DOWN - 1, _MAX_LENGTH
        if pivot > 1:
            below = 1 if wanted_length < pivot else 0
            if code_adaptive_bit(coder, stream, model, cells + _PIVOT, below):
                length, step, first, last, end = pivot - 1, -1, last + 1, cells + _TOP_BIT - 1, 1
        while length != end:
            further = 1 if wanted_length != length else 0
            if not code_adaptive_bit(coder, stream, model, first, further):
                break
            length += step
            first = min(first + 1, last)
        cell = cells + _TOP_BIT + min(max(length - pivot + 1, 0), 3)
        for place in range(length - 2, -1, -1):
            bit = code_adaptive_bit(coder, stream, model, cell, (wanted >> place) & 1)
            magnitude = 2 * magnitude + bit
            cell = _LOW_BIT_CELLS + place
        signs = int(model[_SIGNS])
        negative = 1 if value < 0 else 0
        negative = code_adaptive_bit(coder, stream, model, _SIGN_CELLS + signs, negative)
    model[_SIGNS] = 3 * (model[_SIGNS] % 3) + min(magnitude, 1) + negative
    scaled = min(magnitude, 1 << 48) << 10
    model[_FAST] += (scaled - model[_FAST]) >> 2
    model[_SLOW] += (scaled - model[_SLOW]) >> 5
    value = -magnitude if negative else magnitude
    _ = coder, stream, model
    return value


@inline_kernel
def code_integers(
    coder: CoderState, stream: Stream, model: NDArray[np.int64], values: NDArray[np.int64]
) -> None:
    """Code each of `values` with `code_integer`; a decoder fills them in."""
    for index in range(len(values)):
        values[index] = code_integer(coder, stream, model, int(values[index]))
