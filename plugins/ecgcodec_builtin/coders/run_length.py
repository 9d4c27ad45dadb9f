"""The `run-length` coder.

A run is its value twice and the number of further repeats. Unlike a count after every value,
that costs nothing where a value stands alone, as most residuals do.
"""

import struct

import numpy as np

from ecgcodec.errors import DamagedError, UsageError
from ecgcodec.registry import Coder, CoderPlugin, choose
from ecgcodec.toolkit.references import pack_plugin, unpack_plugin
from ecgcodec_builtin.coders import RunLengthOptions
from ecgcodec_builtin.integers import Integers, within

_HEAD = struct.Struct("<II")


class RunLength(Coder):
    def encode(self, values: Integers, options: RunLengthOptions) -> bytes:
        plugin, settings = choose(CoderPlugin, options.then)
        if isinstance(plugin.worker, RunLength):
            raise UsageError("run-length cannot follow itself; set then=huffman or then=arithmetic")
        starts = np.flatnonzero(np.diff(values, prepend=values[:1] - 1))
        lengths = np.diff(starts, append=len(values))
        symbols = np.repeat(values[starts], np.minimum(lengths, 2))
        first = plugin.worker.encode(symbols, settings)
        second = plugin.worker.encode(lengths[lengths >= 2] - 2, settings)
        return _HEAD.pack(len(symbols), len(first)) + pack_plugin(plugin) + first + second

    def decode(self, data: bytes, count: int) -> Integers:
        if len(data) <= _HEAD.size:
            raise DamagedError("run-length data end within their header")
        stored, split = _HEAD.unpack_from(data)
        plugin, rest = unpack_plugin(CoderPlugin, data[_HEAD.size :])
        if stored > count or split > len(rest) or isinstance(plugin.worker, RunLength):
            raise DamagedError("run-length data have an impossible header")
        symbols = plugin.worker.decode(rest[:split], stored)
        doubled = np.flatnonzero(symbols[1:] == symbols[:-1])
        repeats = np.ones(stored, dtype=np.int64)
        further = plugin.worker.decode(rest[split:], len(doubled))
        repeats[doubled] += within(further, 0, count, "the length of a run")
        if repeats.sum() != count:
            raise DamagedError(f"runs add up to {repeats.sum()} values, not {count}")
        return np.repeat(symbols, repeats)
