"""A lead's samples as the bytes of section 5 or 6, and back (spec/formats/scp.md).

A device subtracts the median beat, thins what lies between QRS complexes, takes differences and
codes them. A run of kind "lead" says how, and each step but the last may be left out.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Signal, read_stored
from ecgcodec.toolkit.templates.template import Run, require
from ecgcodec_builtin.formats.scp import huffman

Values = NDArray[np.int64]
Span = tuple[int, int, int]

MAX_LEAD_BYTES = 0xFFFF


def decode(
    data: bytes, tables: Sequence[huffman.Table], order: int, most: int
) -> tuple[Values, Run]:
    """Return up to `most` values, and the run that makes their bytes."""
    run: Run = {"kind": "lead", "order": order}
    if tables:
        coded, choices, size = huffman.decode(data, tables, most)
        values = np.array(coded, np.int64)
        run |= {"choices": choices} if choices else {}
    else:
        values = np.frombuffer(data, "<i2", min(len(data) // 2, most)).astype(np.int64)
        size = 2 * len(values)
    if order == 2:
        values[1:2] -= 2 * values[:1]  # The first two values are samples.
    for _ in range(order):
        values = values.cumsum()
    # Devices work in 16 bits, so a difference may have wrapped.
    return values.astype(np.int16).astype(np.int64), run | {"bytes": size}


def encode(values: Values, tables: Sequence[huffman.Table], run: Run) -> bytes:
    order = run["order"]
    require(order in (0, 1, 2), "an unknown order of differences")
    words = np.concatenate([values[:order], np.diff(values, order)]).astype("<i2")
    if not tables:
        return words.tobytes()
    return huffman.encode(words.tolist(), tables, run.get("choices", []))


def kept_spans(length: int, protected: Iterable[tuple[int, int]], factor: int) -> list[Span]:
    """Return where a thinned lead has its values, as (start, stop, step).

    Outside the protected areas a value stands for `factor` samples, and lies in their middle.
    Samples that fill no such group are kept singly.
    """
    spans, at = [], 0
    for begin, end in [*sorted(protected), (length, length)]:
        begin, end = (min(max(edge, at), length) for edge in (begin, max(begin, end)))
        singly = begin - (begin - at) % factor
        spans += [(at + factor // 2, singly, factor), (singly, end, 1)]
        at = end
    return [span for span in spans if span[0] < span[1]]


def positions_of(spans: Iterable[Span]) -> Values:
    return np.concatenate([np.arange(0), *(np.arange(*span) for span in spans)])


def interpolated(values: Values, positions: Values, length: int) -> Values:
    """Return `length` samples on the straight lines between values, and level beyond them."""
    at = np.arange(length).clip(positions[0], positions[-1])
    left = positions.searchsorted(at, "right") - 1
    right = np.minimum(left + 1, len(positions) - 1)
    width = np.maximum(positions[right] - positions[left], 1)
    rise = (values[right] - values[left]) * (at - positions[left])
    return np.asarray(values[left] + (2 * rise + width) // (2 * width))


def add_beats(samples: Values, beat: Values, zones: Iterable[Span]) -> None:
    """Add the median beat in each zone: (start, stop, the beat's sample at the start)."""
    for start, stop, first in zones:
        inside = 0 <= start < stop <= len(samples) and 0 <= first <= len(beat) - (stop - start)
        require(inside, "a beat outside its samples")
        samples[start:stop] += beat[first : first + stop - start]


def write_lead(run: Run, signals: Sequence[Signal], tables: Sequence[huffman.Table]) -> bytes:
    """Return the bytes of a run, from the signals that start with its own."""
    values = samples_of(signals[0])
    if "zones" in run:
        require(run["median"] > 0 and 0 < run["scale"] <= 0xFFFF, "a bad subtraction")
        add_beats(values, -run["median_scale"] * samples_of(signals[run["median"]]), run["zones"])
        values //= run["scale"]
    if "spans" in run:
        spans = run["spans"]
        edges = [0, *(edge for span in spans for edge in span[:2]), len(values)]
        require(edges == sorted(edges) and all(span[2] > 0 for span in spans), "a bad span")
        values = values[positions_of(spans)]
    return encode(values, tables, run)[: run["bytes"]]


def samples_of(signal: Signal) -> Values:
    return read_stored([signal], 0, signal.stored).astype(np.int64).ravel()
