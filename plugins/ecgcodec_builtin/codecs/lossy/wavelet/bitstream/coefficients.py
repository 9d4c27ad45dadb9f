"""The context model of quantised wavelet coefficients (spec/codecs/wavelet.md)."""

import numpy as np

from ecgcodec.toolkit.entropy_kernels import (
    Coder,
    Stream,
    bit_length,
    inline_kernel,
    new_integer_model,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.lifting import FIRST, LEVEL, START, STOP
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.mixing import (
    LOGIT_SHIFT,
    ROW,
    code_magnitude,
    code_mixed_bit,
    log_bucket,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import Zones
from ecgcodec_builtin.integers import Fields, Integers

_GROUP = 8  # coefficients that one flag declares zero

# Rows of context weights; the last of a row is for the flag of a group.
_GROUP_FLAG = 4
_ACTIVITY = 0  # 20 classes
_SHAPE = _ACTIVITY + 20  # 4 * 4 * 4 sizes of the neighbours
_PHASE = _SHAPE + 64  # 13 bands, 3 kinds of beat, 16 phases
_LEAD = _PHASE + 13 * 48  # 7 sizes in the lead before, 8 of the band's recent past
_ROWS = _LEAD + 56
_SIGN_RUN = _ROWS * ROW  # 13 bands, 3 * 3 signs
_SIGN_PARENT = _SIGN_RUN + 13 * 9  # 13 bands, 2 parities, 3 * 3 signs
_SIGN_LEAD = _SIGN_PARENT + 13 * 18  # 3 * 3 signs
_SIGN_SHARED = _SIGN_LEAD + 9  # 2 parities, 3 * 3 * 3 signs
_WEIGHTS = _SIGN_SHARED + 54


class CoefficientModel:
    """What a section has learnt about its coefficients so far."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self.step_code = 0
        self._escapes = new_integer_model()
        self._weights = np.zeros(_WEIGHTS, dtype=np.int64)
        # A first guess for short sections: the more activity, the larger the magnitudes.
        start = self._weights[: _SHAPE * ROW].reshape(-1, ROW)
        start[:, 0] = (np.arange(_SHAPE) * 6 - 64) << (12 + LOGIT_SHIFT)
        start[:, 1:4] = ((np.arange(_SHAPE) * 4 - 56) << (12 + LOGIT_SHIFT))[:, None]

    def code(self, values: Integers, previous_row: Integers, table: Integers, zones: Zones) -> None:
        """Code a series in place. `previous_row` is the series of the lead before, or empty."""
        coder, stream, model = self.fields.coder, self.fields.stream, (self._weights, self._escapes)
        beats = zones.anchors, zones.ends, zones.kinds
        _code_bands(coder, stream, model, (values, previous_row, table), beats)


@inline_kernel
def _code_bands(
    coder: Coder,
    stream: Stream,
    model: tuple[Integers, Integers],
    series: tuple[Integers, Integers, Integers],
    zones: tuple[Integers, Integers, Integers],
) -> None:
    values, previous_row, table = series
    for number in range(len(table)):
        start, stop = table[number, START], table[number, STOP]
        parents = values[table[number - 1, START] if number > 1 else start : start]
        band = values[start:stop], parents, previous_row[start:stop]
        level = int(table[number, LEVEL]) if number else 0
        _code_band(coder, stream, model, band, zones, level, int(table[number, FIRST]))


@inline_kernel
def _at(values: Integers, index: int) -> int:
    return int(values[np.uint64(index)]) if 0 <= index < len(values) else 0


@inline_kernel
def _sign(value: int) -> int:
    return (1 if value else 0) + (1 if value < 0 else 0)


@inline_kernel
def _code_band(
    coder: Coder,
    stream: Stream,
    model: tuple[Integers, Integers],
    series: tuple[Integers, Integers, Integers],
    zones: tuple[Integers, Integers, Integers],
    level: int,
    first: int,
) -> None:
    """Code one band in place; `level` is 0 for the approximation."""
    weights = model[0]
    values, parents, previous_row = series
    anchors, ends, kinds = zones
    index = zone = previous1 = previous2 = recent = 0
    while index < len(values):
        phase = 0
        if level and len(anchors):
            frame = first + (index << level)
            while zone + 1 < len(anchors) and frame >= ends[zone]:
                zone += 1
            offset = (frame - int(anchors[zone])) >> max(level, 2)
            phase = 16 * int(kinds[zone]) + min(max(offset + 7, 0), 15)
        phase_row = (_PHASE + 48 * level + phase) * ROW

        if index % _GROUP == 0 and recent < 512 and previous1 == 0 and previous2 == 0:
            stop = min(index + _GROUP, len(values))
            above = beside = inside = 0
            for place in range(index >> 1, (index >> 1) + _GROUP // 2):
                above |= _at(parents, place)
            if above == 0:
                for place in range(index, stop):
                    beside |= _at(previous_row, place)
                    inside |= int(values[np.uint64(place)])
                at = (
                    (_ACTIVITY + log_bucket(recent)) * ROW + _GROUP_FLAG,
                    (_SHAPE + level) * ROW + _GROUP_FLAG,
                    phase_row + _GROUP_FLAG,
                    (_LEAD + (1 if beside else 0)) * ROW + _GROUP_FLAG,
                )
                if not code_mixed_bit(coder, stream, weights, at, 1 if inside else 0):
                    recent -= (recent + 3) >> 2
                    index = stop
                    continue
                recent += 256

        parity = index & 1
        parent = _at(parents, index >> 1)
        parent_neighbour = _at(parents, (index >> 1) + 2 * parity - 1)
        beside = _at(previous_row, index)
        near = 6 * abs(previous1) + 3 * abs(previous2) + 3 * abs(parent) + 2 * abs(parent_neighbour)
        activity = 2 * near + (recent >> 8)
        shift = max(0, bit_length(activity) - 8)
        shape = 16 * min(abs(previous1) >> shift, 3) + 4 * min(abs(parent) >> shift, 3)
        shape += min(abs(parent_neighbour) >> shift, 3)
        lead = (
            2 * abs(beside) + abs(_at(previous_row, index - 1)) + abs(_at(previous_row, index + 1))
        )
        lead = 8 * min(log_bucket(lead >> shift), 6) + min(bit_length(recent >> (shift + 7)), 7)
        rows = (
            (_ACTIVITY + log_bucket(activity >> shift) + (4 if shift else 0)) * ROW,
            (_SHAPE + shape) * ROW,
            phase_row,
            (_LEAD + lead) * ROW,
        )
        wanted = int(values[np.uint64(index)])
        value = magnitude = code_magnitude(coder, stream, model, rows, shift, abs(wanted))
        if magnitude:
            family = 9 * parity + 3 * _sign(parent) + _sign(parent_neighbour)
            agreement = _sign(previous1) * _sign(_at(previous_row, index - 1)) % 3
            at = (
                _SIGN_RUN + 9 * level + 3 * _sign(previous1) + _sign(previous2),
                _SIGN_PARENT + 18 * level + family,
                _SIGN_LEAD + 3 * _sign(beside) + agreement,
                _SIGN_SHARED + 3 * family + _sign(previous1),
            )
            if code_mixed_bit(coder, stream, weights, at, 1 if wanted < 0 else 0):
                value = -magnitude
        values[np.uint64(index)] = value
        recent += ((magnitude << 12) - recent) >> 4
        previous1, previous2 = value, previous1
        index += 1
