"""The context model of quantised wavelet coefficients (spec/codecs/wavelet.md, "Values").

The same kernels write and read. `inline_kernel` says why some end by naming their arrays.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec.toolkit.entropy_kernels import (
    CoderState,
    Stream,
    bit_length,
    code_bit,
    code_integer,
    inline_kernel,
    new_integer_model,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.bands import MAX_LEVELS, band_of
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.mixing import CONTEXT_WEIGHT, code_mixed_bit
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import ZONE_KINDS, Zones
from ecgcodec_builtin.integers import Integers

MAX_MAGNITUDE = 1 << 40
_UNARY_LIMIT = 12
_GROUP = 8  # values that one flag declares zero
_QUIET = 512  # the `recent` below which a group has a flag
_GROUP_FLAG = 4  # A context has four weights for the unary decisions, and then one for this flag.

_MODEL = np.dtype(
    [
        ("activity", CONTEXT_WEIGHT, (20, 5)),
        ("shape", CONTEXT_WEIGHT, (64, 5)),
        ("phase", CONTEXT_WEIGHT, (MAX_LEVELS + 1, 16 * ZONE_KINDS, 5)),
        ("lead", CONTEXT_WEIGHT, (56, 5)),
        ("run", CONTEXT_WEIGHT, (MAX_LEVELS + 1, 9)),
        ("parent", CONTEXT_WEIGHT, (MAX_LEVELS + 1, 18)),
        ("beside", CONTEXT_WEIGHT, (9,)),
        ("family", CONTEXT_WEIGHT, (54,)),
        ("escape", np.int64, new_integer_model().shape),
    ]
)


class RowContext(NamedTuple):
    """What a row's values are coded in the context of. `previous_row` is empty for the first."""

    levels: int
    zones: Zones
    previous_row: Integers


class _BandContext(NamedTuple):
    level: int  # 0 for the approximation, which has no phases
    first: int
    zones: Zones
    parents: Integers
    previous_row: Integers


class _Neighbourhood(NamedTuple):
    """What is known around one value."""

    level: int
    phase: int
    parity: int
    recent: int  # 4096 times the mean of the recent magnitudes
    previous: tuple[int, int]  # one back, and two back
    parents: tuple[int, int]  # its parent, and the nearer of that one's neighbours
    beside: tuple[int, int, int]  # in the row before: one back, here, and one ahead


def new_coefficient_model() -> NDArray[np.void]:
    """Return one record. Its starting logits say: the more activity, the larger the magnitudes."""
    model = np.zeros(1, _MODEL)
    logits, activity = model["activity"]["logit"][0], np.arange(20)[:, None]
    logits[:, :1], logits[:, 1:4] = (6 * activity - 64) << 12, (4 * activity - 56) << 12
    return model


@kernel
def code_row(
    coder: CoderState,
    stream: Stream,
    model: NDArray[np.void],
    context: RowContext,
    values: Integers,
) -> None:
    """Write a row's values, or read them into zeros."""
    parents = values[:0]
    for number in range(context.levels + 1):
        band = band_of(len(values), context.levels, number)
        own, beside = values[band.start : band.stop], context.previous_row[band.start : band.stop]
        around = _BandContext(
            band.level if number else 0, band.first, context.zones, parents, beside
        )
        _code_band(coder, stream, model[0], around, own)
        parents = own if number else parents


@inline_kernel
def _code_band(
    coder: CoderState, stream: Stream, model: np.void, context: _BandContext, values: Integers
) -> None:
    level, first, (anchors, ends, kinds), parents, previous_row = context
    index = zone = phase = previous1 = previous2 = recent = 0
    while index < len(values):
        if level and len(anchors):
            position = first + (index << level)
            while zone < len(ends) and position >= ends[zone]:
                zone += 1
            offset = (position - int(anchors[zone])) >> max(level, 2)
            phase = 16 * int(kinds[zone]) + min(max(offset + 7, 0), 15)
        quiet = index % _GROUP == 0 and recent < _QUIET and previous1 == previous2 == 0
        if quiet and not _any(parents, index >> 1, _GROUP // 2):
            weights = (
                model["activity"][_log_bucket(recent), _GROUP_FLAG],
                model["shape"][level, _GROUP_FLAG],
                model["phase"][level, phase, _GROUP_FLAG],
                model["lead"][_any(previous_row, index, _GROUP), _GROUP_FLAG],
            )
            if not code_mixed_bit(coder, stream, weights, _any(values, index, _GROUP)):
                recent -= (recent + 3) >> 2
                index += _GROUP
                continue
            recent += 256
        parity = index & 1
        above = _at(parents, index >> 1), _at(parents, (index >> 1) + 2 * parity - 1)
        beside = (
            _at(previous_row, index - 1),
            _at(previous_row, index),
            _at(previous_row, index + 1),
        )
        near = _Neighbourhood(level, phase, parity, recent, (previous1, previous2), above, beside)
        wanted = _at(values, index)
        value = _code_magnitude(coder, stream, model, near, abs(wanted))
        recent += ((value << 12) - recent) >> 4
        if value and code_mixed_bit(coder, stream, _sign_weights(model, near), int(wanted < 0)):
            value = -value
        values[index] = value
        previous1, previous2 = value, previous1
        index += 1


@inline_kernel
def _code_magnitude(
    coder: CoderState, stream: Stream, model: np.void, near: _Neighbourhood, wanted: int
) -> int:
    """Code the high part of a magnitude in unary, and its `shift` low bits as they are."""
    shift, activity, shape, lead = _magnitude_contexts(near)
    magnitude = 0
    while magnitude < _UNARY_LIMIT:
        decision = min(magnitude, 3)
        weights = (
            model["activity"][np.uint64(activity), decision],
            model["shape"][np.uint64(shape), decision],
            model["phase"][np.uint64(near.level), np.uint64(near.phase), decision],
            model["lead"][np.uint64(lead), decision],
        )
        if not code_mixed_bit(coder, stream, weights, int(wanted >> shift > magnitude)):
            break
        magnitude += 1
    if magnitude == _UNARY_LIMIT:
        excess = (wanted >> shift) - _UNARY_LIMIT
        magnitude += abs(code_integer(coder, stream, model["escape"], excess))
    for place in range(shift - 1, -1, -1):
        bit = code_bit(coder, stream, 32768, (wanted >> place) & 1)
        magnitude = 2 * min(magnitude, MAX_MAGNITUDE) + bit
    _ = coder, stream
    return min(magnitude, MAX_MAGNITUDE)


@inline_kernel
def _magnitude_contexts(near: _Neighbourhood) -> tuple[int, int, int, int]:
    """Return how many low bits are not modelled, and the contexts of activity, shape and lead."""
    previous1, previous2 = abs(near.previous[0]), abs(near.previous[1])
    parent, neighbour = abs(near.parents[0]), abs(near.parents[1])
    activity = 2 * (6 * previous1 + 3 * previous2 + 3 * parent + 2 * neighbour) + (near.recent >> 8)
    shift = max(0, bit_length(activity) - 8)
    shape = (
        16 * min(previous1 >> shift, 3) + 4 * min(parent >> shift, 3) + min(neighbour >> shift, 3)
    )
    beside = abs(near.beside[0]) + 2 * abs(near.beside[1]) + abs(near.beside[2])
    lead = 8 * min(_log_bucket(beside >> shift), 6) + min(bit_length(near.recent >> (shift + 7)), 7)
    return shift, _log_bucket(activity >> shift) + (4 if shift else 0), shape, lead


@inline_kernel
def _sign_weights(
    model: np.void, near: _Neighbourhood
) -> tuple[np.void, np.void, np.void, np.void]:
    previous = _sign(near.previous[0])
    family = 9 * near.parity + 3 * _sign(near.parents[0]) + _sign(near.parents[1])
    return (
        model["run"][near.level, 3 * previous + _sign(near.previous[1])],
        model["parent"][near.level, family],
        model["beside"][3 * _sign(near.beside[1]) + previous * _sign(near.beside[0]) % 3],
        model["family"][3 * family + previous],
    )


@inline_kernel
def _at(values: Integers, index: int) -> int:
    """Return a value, or 0 for an index that the list does not have."""
    value = int(values[np.uint64(index)]) if 0 <= index < len(values) else 0
    _ = values
    return value


@inline_kernel
def _any(values: Integers, start: int, count: int) -> int:
    """Return 1 if any of `count` values is not 0."""
    found = 0
    for index in range(start, start + count):
        found |= _at(values, index)
    return int(found != 0)


@inline_kernel
def _sign(value: int) -> int:
    return int(value != 0) + int(value < 0)


@inline_kernel
def _log_bucket(value: int) -> int:
    """Return 0, 1, 2, 3, 4, 4, 5, 5, 6, 6, 6, 6, 7... for 0, 1, 2..."""
    extra = max(0, bit_length(value) - 2)
    return 2 * extra + (value >> extra)
