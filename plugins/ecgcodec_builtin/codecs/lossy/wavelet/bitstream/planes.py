"""A plane: one wavelet-coded series for each lead, each predicted from the leads before it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream import lifting, steps
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.coefficients import CoefficientModel
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.mixing import MAX_MAGNITUDE
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import Zones
from ecgcodec_builtin.integers import Fields, Integers, within

MAX_REFERENCES = 15
WEIGHT_BITS = 6
MAX_WEIGHT = 1 << 12


@dataclass(frozen=True)
class Row:
    """One quantised series."""

    step_code: int
    refinements: Integers  # for each zone, how much finer the step is there
    weights: Integers  # (references, bands), the nearest earlier lead last
    values: Integers


@dataclass(frozen=True)
class Plane:
    """Quantised series of one length, and all that is needed to turn them back."""

    levels: int
    zones: Zones
    rows: Sequence[Row]

    @classmethod
    def read(
        cls,
        model: CoefficientModel,
        shape: tuple[int, int],
        zones: Zones,
        *,
        adaptive_steps: bool = False,
    ) -> "Plane":
        """Decode a plane. Only a `adaptive_steps` one stores a refinement for each zone."""
        fields, (leads, length) = model.fields, shape
        levels = fields.take_one(0, lifting.MAX_LEVELS, "the number of levels", "levels")
        table, rows = lifting.band_table(length, levels), list[Row]()
        for lead in range(leads):
            least, most = -model.step_code, steps.MAX_STEP_CODE - model.step_code
            model.step_code += fields.take_one(least, most, "the change of a step", "step")
            count = len(zones.anchors) if adaptive_steps else 0
            refinements = fields.take(count, 0, steps.MAX_REFINEMENT, "a refinement", "refinement")
            weights = _read_weights(fields, min(lead, MAX_REFERENCES), levels + 1)
            values = blank(length)
            model.code(values, rows[-1].values if rows else values[:0], table, zones)
            rows.append(Row(model.step_code, refinements, weights, values))
        # Only now, since a lead's contexts are the differences in the lead before.
        for row in rows if levels else ():
            _accumulate(row.values[: table[0, lifting.STOP]])
        return cls(levels, zones, rows)

    def write(self, model: CoefficientModel) -> None:
        """Encode the plane."""
        fields, before = model.fields, self.rows[0].values[:0]
        table = lifting.band_table(len(self.rows[0].values), self.levels)
        fields.put([self.levels], "levels")
        for row in self.rows:
            fields.put([row.step_code - model.step_code], "step")
            model.step_code = row.step_code
            fields.put(row.refinements, "refinement")
            _write_weights(fields, row.weights)
            values, approximation = row.values.copy(), table[0, lifting.STOP]
            if self.levels:
                values[1:approximation] -= row.values[: approximation - 1]
            model.code(values, before, table, self.zones)
            before = values

    def series(self, *, overwrite: bool = False) -> list[Integers]:
        """Return the decoded series of each lead. With `overwrite` they replace the values."""
        decoded: list[Integers] = []
        length = len(self.rows[0].values)
        for row in self.rows:
            values = row.values if overwrite else row.values.copy()
            grid = steps.make_grid(length, self.levels, row.step_code, self.zones, row.refinements)
            needed = length if row.weights.any() else 0
            steps.dequantise(values, grid, predict(decoded, row.weights, needed))
            decoded.append(values)
        spare = np.empty((length + 1) // 2, dtype=np.int64)
        for values in decoded:
            lifting.synthesise_in_place(values, self.levels, spare)
        return decoded


def blank(shape: int | tuple[int, int]) -> Integers:
    """Return zeros to be read and then written, which would fault twice on a page of `np.zeros`."""
    return np.full(shape, 0, dtype=np.int64)


def write_planes(planes: Sequence[Plane]) -> bytes:
    """Encode planes, one after the other, as a section."""
    rows = [row for plane in planes for row in plane.rows]
    model = CoefficientModel(Fields.writer(2 * sum(row.values.size for row in rows)))
    for plane in planes:
        plane.write(model)
    return model.fields.finish()


def predict(earlier: Sequence[Integers], weights: Integers, length: int) -> Integers:
    """Return a lead's coefficients as predicted from the decoded ones of the earlier leads."""
    sums = blank(length)
    if weights.any():
        table = lifting.band_table(length, weights.shape[1] - 1)
        for reference, own in zip(earlier[-len(weights) :], weights, strict=True):
            _add_weighted(reference, own, table, sums)
        _scale_down(sums, steps.COEFFICIENT_LIMIT)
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


def _read_weights(fields: Fields, references: int, bands: int) -> Integers:
    changes = np.zeros((references, bands), dtype=np.int64)
    if references:
        used = fields.take(references, 0, 1, "a reference's flag", "reference")
        changed = fields.take(bands, 0, 1, "a band's flag", "change")
        stored, most = np.outer(used, changed) == 1, 2 * MAX_WEIGHT
        changes[stored] = fields.take(stored.sum(), -most, most, "a weight's change", "weight")
    return within(changes.cumsum(axis=1), -MAX_WEIGHT, MAX_WEIGHT, "a weight")


@inline_kernel
def _accumulate(values: Integers) -> None:
    for index in range(1, len(values)):
        total = values[index] + values[index - 1]
        values[index] = min(max(total, -MAX_MAGNITUDE), MAX_MAGNITUDE)


@inline_kernel
def _add_weighted(reference: Integers, weights: Integers, table: Integers, sums: Integers) -> None:
    for number in range(len(table)):
        if weights[number]:
            start, stop = table[number, lifting.START], table[number, lifting.STOP]
            for index in range(np.uint64(start), np.uint64(stop)):
                sums[index] += weights[number] * reference[index]


@inline_kernel
def _scale_down(sums: Integers, limit: int) -> None:
    for index in range(len(sums)):
        sums[index] = min(max(sums[index] >> WEIGHT_BITS, -limit), limit)
