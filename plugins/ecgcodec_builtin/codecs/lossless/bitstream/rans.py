"""The range variant of asymmetric numeral systems, by Duda (2013) (default.md, Streams)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit.kernels import kernel

from .arithmetic import step
from .arrays import Record, record_type
from .fields import require

FREQUENCY_BITS = 24
TOTAL = 1 << FREQUENCY_BITS
ESCAPE = TOTAL - 4096
"""Values share the cumulative frequencies below this one. The rest announce a raw value."""
_LEAST_STATE = 1 << 31
_REGISTERS = record_type(state=np.int64, position=np.int64)

Symbols = NDArray[np.int32]
"""A row for each symbol: its cumulative frequency, and that of the symbol above it."""


class Stream(NamedTuple):
    registers: Record
    words: NDArray[np.uint32]

    @classmethod
    def start(cls, data: bytes) -> "Stream":
        state = int.from_bytes(data[:8], "little", signed=True)
        require(
            len(data) >= 8 and len(data) % 4 == 0 and state >= _LEAST_STATE,
            "the residuals are not whole streams that start with a state",
        )
        words = np.frombuffer(data[8:], "<u4").astype(np.uint32)
        return cls(np.array([(state, 0)], _REGISTERS)[0], words)

    def check_end(self) -> None:
        require(
            self.registers.item() == (_LEAST_STATE, len(self.words)),
            "the residuals do not end with the last sample",
        )


@step
def peek(stream: Stream) -> int:
    return int(stream.registers.state) & (TOTAL - 1)


@step
def consume(stream: Stream, first: int, last: int) -> None:
    """Remove a symbol from the state. Past the last word come zeros, which `check_end` refuses."""
    registers, words = stream
    state = (last - first) * (registers.state >> FREQUENCY_BITS) + peek(stream) - first
    word = int(words[registers.position]) if registers.position < len(words) else 0
    if state < _LEAST_STATE:
        state = (state << 32) + word
        registers.position += 1
    registers.state = state


def write_stream(symbols: Symbols) -> bytes:
    words = np.empty(len(symbols), np.uint32)
    state, count = _push(symbols, words)
    return int(state).to_bytes(8, "little") + words[:count][::-1].astype("<u4").tobytes()


@kernel
def _push(symbols: Symbols, words: NDArray[np.uint32]) -> tuple[int, int]:
    """Undo `consume` from the last symbol back. Return the state and the number of words."""
    state, count = _LEAST_STATE, 0
    for i in range(len(symbols) - 1, -1, -1):
        first, frequency = int(symbols[i, 0]), int(symbols[i, 1] - symbols[i, 0])
        if state >> (63 - FREQUENCY_BITS) >= frequency:
            words[count] = state & 0xFFFFFFFF
            state, count = state >> 32, count + 1
        state = (state // frequency << FREQUENCY_BITS) + state % frequency + first
    return state, count
