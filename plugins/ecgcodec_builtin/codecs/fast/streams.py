"""One tANS stream, written backwards and read forwards (spec/codecs/fast.md, "The stream")."""

from typing import NamedTuple

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec_builtin.codecs.fast import kernels
from ecgcodec_builtin.codecs.fast.kernels import Int32, Int64
from ecgcodec_builtin.codecs.fast.tables import STATE_BITS, STATES, tables

#: Keeps the encoder's work arrays in the first-level cache.
_TILE_FRAMES = 1024


class Run(NamedTuple):
    """Where values lie and how they are predicted: the kernels' first arguments."""

    rows: Int32
    start: int
    first: int
    second: int
    weights: Int32
    settings: Int64


class StreamWriter:
    """Takes runs in the reverse of the order in which they are read."""

    def __init__(self, values: int) -> None:
        self._words = np.empty(3 * values + 2, np.uint16)
        self._regimes, self._totals = np.empty((2, _TILE_FRAMES), np.int32)
        self._coder = len(self._words), STATES, 0, 0

    def prepend(self, run: Run, count: int, most_bits: float = np.inf) -> bool:
        """Add a run, unless it takes more than `most_bits`."""
        table = tables()
        residues, scales = np.empty(count, np.int32), np.empty(count, np.int64)
        kernels.fold_run(*run, self._regimes, self._totals, residues)
        coder = kernels.write_run(
            residues,
            run.settings,
            scales,
            table.rows,
            table.alphabets,
            table.spans,
            table.encoding,
            self._words,
            *self._coder,
        )
        if 16 * (self._coder[0] - coder[0]) + coder[3] - self._coder[3] > most_bits:
            return False
        self._coder = coder
        return True

    def finish(self) -> bytes:
        """Return the stream: zeros up to a set bit, the first state, then the runs."""
        end, state, bits, held = self._coder
        head = ((bits & (1 << held) - 1) << STATE_BITS | state - STATES) << 1 | 1
        width = held + STATE_BITS + 1
        padded = (head << -width % 8).to_bytes((width + 7) // 8, "little")
        return padded + self._words[end:].astype("<u2", copy=False).tobytes()


class StreamReader:
    """Reads runs of at most `longest` values."""

    def __init__(self, data: bytes, longest: int) -> None:
        if len(data) < 2 or not data[0]:
            raise DamagedError("the residues of a fast block lack their first state")
        self._end = 8 * len(data)
        # The margin lets the kernel read a run without testing for the end at each value.
        self._data = np.zeros(len(data) + longest * STATE_BITS // 8 + 16, np.uint8)
        self._data[: len(data)] = np.frombuffer(data, np.uint8)
        skipped = (data[0] & -data[0]).bit_length()
        self._state = int.from_bytes(data[:3], "little") >> skipped & STATES - 1
        self._position = skipped + STATE_BITS

    def read(self, run: Run, sums: Int32) -> None:
        """Decode as many values as `sums` holds."""
        table = tables()
        self._position, self._state = kernels.read_run(
            *run,
            table.rows,
            table.alphabets,
            table.decoding,
            self._data,
            self._end + 1,
            self._position,
            self._state,
            sums,
        )
        if self._position > self._end:
            raise DamagedError("the residues of a fast block are cut short")

    def finish(self) -> None:
        """Check that the stream ends here."""
        if self._position != self._end or self._state:
            raise DamagedError("the residues of a fast block do not end with its last sample")
