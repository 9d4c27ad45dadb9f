"""A plane: wavelet-coded series, each predicted from those before it (spec/codecs/wavelet.md)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream import lifting, steps
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.bands import MAX_LEVELS, band_of, bands
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.coefficients import (
    MAX_MAGNITUDE,
    RowContext,
    code_row,
    new_coefficient_model,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import Zones
from ecgcodec_builtin.integers import Fields, Integers, within

MAX_REFERENCES = 15
WEIGHT_BITS = 6
MAX_WEIGHT = 1 << 12


@dataclass(frozen=True)
class Row:
    """One quantised series."""

    step_code: int
    refinements: Integers  # for each zone, how much finer the step is there; or none
    weights: Integers  # (references, bands), the nearest earlier row last
    values: Integers


@dataclass(frozen=True)
class Plane:
    """Quantised series of one length, and all that is needed to turn them back."""

    levels: int
    zones: Zones
    rows: Sequence[Row]

    def series(self) -> list[Integers]:
        """Return the decoded series of each row."""
        decoded: list[Integers] = []
        for row in self.rows:
            coefficients = predict(decoded, row.weights, len(row.values))
            quantiser = steps.Quantiser(
                self.levels, row.step_code, self.zones.ends, row.refinements
            )
            steps.dequantise(row.values, quantiser, coefficients)
            decoded.append(coefficients)
        return [lifting.synthesise(coefficients, self.levels) for coefficients in decoded]


class PlaneReader:
    """Reads the planes of one section in turn."""

    def __init__(self, data: bytes) -> None:
        self._fields, self._model, self._step_code = Fields.reader(data), new_coefficient_model(), 0

    def read(self, rows: int, length: int, zones: Zones, *, adaptive_steps: bool = False) -> Plane:
        fields = self._fields
        levels = fields.take_one(0, MAX_LEVELS, "the number of levels", "levels")
        refined = len(zones.anchors) if adaptive_steps else 0
        done, previous_row = list[Row](), np.zeros(0, dtype=np.int64)
        for row in range(rows):
            low, high = -self._step_code, steps.MAX_STEP_CODE - self._step_code
            self._step_code += fields.take_one(low, high, "the change of a step", "step")
            refinements = fields.take(
                refined, 0, steps.MAX_REFINEMENT, "a refinement", "refinement"
            )
            weights = _read_weights(fields, min(row, MAX_REFERENCES), levels + 1)
            values, context = np.zeros(length, np.int64), RowContext(levels, zones, previous_row)
            code_row(fields.coder, fields.stream, self._model, context, values)
            done.append(Row(self._step_code, refinements, weights, values))
            previous_row = values
        # Last, since a row's contexts are the differences in the row before.
        for each in done if levels else ():
            _accumulate(each.values[bands(length, levels)[0].span])
        return Plane(levels, zones, done)


def write_planes(planes: Sequence[Plane]) -> bytes:
    """Encode planes, one after the other, as a section."""
    # A value may need an integer's room for its escape, and as much again for its other bits.
    fields = Fields.writer(2 * sum(row.values.size for plane in planes for row in plane.rows))
    model, step_code = new_coefficient_model(), 0
    for plane in planes:
        fields.put([plane.levels], "levels")
        previous_row = np.zeros(0, dtype=np.int64)
        for row in plane.rows:
            fields.put([row.step_code - step_code], "step")
            fields.put(row.refinements, "refinement")
            _write_weights(fields, row.weights)
            values, context = row.values.copy(), RowContext(plane.levels, plane.zones, previous_row)
            if plane.levels:
                count = bands(len(values), plane.levels)[0].stop
                values[1:count] -= row.values[: count - 1]
            code_row(fields.coder, fields.stream, model, context, values)
            step_code, previous_row = row.step_code, values
    return fields.finish()


def predict(earlier: Sequence[Integers], weights: Integers, length: int) -> Integers:
    """Return a row's coefficients as predicted from the decoded ones of the earlier rows."""
    sums = np.full(length, 0, dtype=np.int64)  # A page of np.zeros faults once more if read first.
    if weights.any():
        for reference, own in zip(earlier[-len(weights) :], weights, strict=True):
            _add_weighted(reference, own, sums)
        _scale_down(sums)
    return sums


def _write_weights(fields: Fields, weights: Integers) -> None:
    """Write whether each reference is used and, if so, how its weight changes between bands."""
    if len(weights):
        changes = weights.copy()
        changes[:, 1:] -= weights[:, :-1]
        used, changed = changes.any(axis=1), changes.any(axis=0)
        fields.put(used, "reference")
        fields.put(changed, "change")
        fields.put(changes[np.outer(used, changed)], "weight")


def _read_weights(fields: Fields, references: int, n_bands: int) -> Integers:
    changes = np.zeros((references, n_bands), dtype=np.int64)
    if references:
        used = fields.take(references, 0, 1, "a reference's flag", "reference")
        changed = fields.take(n_bands, 0, 1, "a band's flag", "change")
        stored, most = np.outer(used, changed) == 1, 2 * MAX_WEIGHT
        changes[stored] = fields.take(stored.sum(), -most, most, "a weight's change", "weight")
    return within(changes.cumsum(axis=1), -MAX_WEIGHT, MAX_WEIGHT, "a weight")


@kernel
def _accumulate(values: Integers) -> None:
    for index in range(1, len(values)):
        total = values[index] + values[index - 1]
        values[index] = min(max(total, -MAX_MAGNITUDE), MAX_MAGNITUDE)


@kernel
def _add_weighted(reference: Integers, weights: Integers, sums: Integers) -> None:
    for number in range(len(weights)):
        weight, band = weights[number], band_of(len(sums), len(weights) - 1, number)
        if weight:
            own, theirs = sums[band.start : band.stop], reference[band.start : band.stop]
            for index in range(len(own)):
                own[index] += weight * theirs[index]


@kernel
def _scale_down(sums: Integers) -> None:
    for index in range(len(sums)):
        prediction = sums[index] >> WEIGHT_BITS
        sums[index] = min(max(prediction, -steps.COEFFICIENT_LIMIT), steps.COEFFICIENT_LIMIT)
