"""The `huffman` coder: a canonical code, so that its table is the values and their lengths."""

import heapq

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError
from ecgcodec.registry import Coder
from ecgcodec.toolkit import kernel
from ecgcodec_builtin.coders.bits import MAX_WIDTH, pack_fields
from ecgcodec_builtin.integers import Fields, Integers

_LARGEST = 2**40 - 1


class Huffman(Coder):
    def encode(self, values: Integers, options: object) -> bytes:
        if not len(values):
            return b""
        symbols, indices, counts = np.unique(values, return_inverse=True, return_counts=True)
        lengths = _code_lengths(counts.tolist())
        order = np.argsort(lengths, kind="stable")
        spans = 1 << (MAX_WIDTH - lengths[order])
        codes = np.empty_like(lengths)
        codes[order] = (np.cumsum(spans) - spans) // spans
        table = Fields.writer()
        table.put([len(symbols)])
        table.put_differences(symbols)
        table.put_differences(lengths)
        head = table.finish()
        return (
            len(head).to_bytes(4, "little") + head + pack_fields(codes[indices], lengths[indices])
        )

    def decode(self, data: bytes, count: int) -> Integers:
        ranks = np.zeros(count, dtype=np.int64)
        if not count:
            return ranks
        end = 4 + int.from_bytes(data[:4], "little")
        table = Fields.reader(data[4:end])
        size = table.take_one(1, count, "the size of a Huffman table")
        symbols = table.take_differences((size,), -_LARGEST, _LARGEST, "Huffman symbols")
        lengths = table.take_differences((size,), 1, MAX_WIDTH, "Huffman code lengths")
        stream = np.frombuffer(data[end:], dtype=np.uint8).copy()
        if not _read_ranks(stream, np.bincount(lengths), ranks):
            raise DamagedError("Huffman codes end early or are not in their table")
        return symbols[np.argsort(lengths, kind="stable")][ranks]


def _code_lengths(counts: list[int]) -> Integers:
    """Return each symbol's depth in the tree that joins the two rarest nodes again and again."""
    heap = sorted((count, node) for node, count in enumerate(counts))
    parents = [0] * (2 * len(counts) - 1)
    for parent in range(len(counts), len(parents)):
        (first_count, first), (second_count, second) = heapq.heappop(heap), heapq.heappop(heap)
        parents[first] = parents[second] = parent
        heapq.heappush(heap, (first_count + second_count, parent))
    depths = [0] * len(parents)
    for node in reversed(range(len(parents) - 1)):
        depths[node] = depths[parents[node]] + 1
    return np.maximum(np.array(depths[: len(counts)], dtype=np.int64), 1)


@kernel
def _read_ranks(stream: NDArray[np.uint8], codes_by_length: Integers, ranks: Integers) -> bool:
    position = 0
    for index in range(len(ranks)):
        offset = first_rank = length = 0
        while offset >= codes_by_length[length]:
            offset -= codes_by_length[length]
            first_rank += codes_by_length[length]
            length += 1
            if length == len(codes_by_length) or position >> 3 == len(stream):
                return False
            offset = 2 * offset + ((int(stream[position >> 3]) >> (7 - (position & 7))) & 1)
            position += 1
        ranks[index] = first_rank + offset
    return True
