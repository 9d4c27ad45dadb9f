"""A plane: one wavelet-coded series for each lead, each predicted from the leads before it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy import lifting, quantiser
from ecgcodec_builtin.codecs.lossy.channel import Channel, Integers, check_range
from ecgcodec_builtin.codecs.lossy.coefficients import CoefficientModel
from ecgcodec_builtin.codecs.lossy.logits import MAX_MAGNITUDE
from ecgcodec_builtin.codecs.lossy.zones import Zones

FRACTION_BITS = 8  # samples enter a plane with this many bits below the count
MAX_REFERENCES = 15
WEIGHT_BITS = 6
MAX_WEIGHT = 1 << 12


@dataclass(frozen=True)
class Row:
    """One quantised series."""

    step_code: int
    fineness: Integers  # for each zone, how much finer the step is there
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
        cls, model: CoefficientModel, shape: tuple[int, int], zones: Zones, *, graded: bool = False
    ) -> "Plane":
        """Decode a plane. Only a `graded` one stores a fineness for each zone."""
        levels = model.channel.integer("levels", 0, 0, lifting.MAX_LEVELS)
        rows = [
            Row(
                0,
                np.zeros(len(zones.centres) if graded else 0, dtype=np.int64),
                np.zeros((min(lead, MAX_REFERENCES), levels + 1), dtype=np.int64),
                values,
            )
            for lead, values in enumerate(blank(shape))
        ]
        return cls(levels, zones, rows)._code_rows(model)

    def write(self, model: CoefficientModel) -> None:
        """Encode the plane."""
        model.channel.integer("levels", self.levels, 0, lifting.MAX_LEVELS)
        self._code_rows(model)

    def _code_rows(self, model: CoefficientModel) -> "Plane":
        channel, length = model.channel, len(self.rows[0].values)
        table = lifting.band_table(length, self.levels)
        before = np.zeros(0, dtype=np.int64)
        rows = []
        for row in self.rows:
            most = quantiser.MAX_STEP_CODE
            code = model.step_code + channel.integer(
                "step", row.step_code - model.step_code, -model.step_code, most - model.step_code
            )
            model.step_code = code
            fineness = channel.integers("fineness", row.fineness, 0, quantiser.MAX_FINENESS)
            weights = _code_weights(channel, row.weights)
            low = row.values[: table[0, lifting.STOP]]
            if self.levels:
                low[1:] -= low[:-1].copy()
            model.code(row.values, before, table, self.zones)
            before = row.values
            rows.append(Row(code, fineness, weights, row.values))
        # Only now, since a lead's contexts are the differences in the lead before.
        for row in rows if self.levels else ():
            _accumulate(row.values[: table[0, lifting.STOP]])
        return Plane(self.levels, self.zones, rows)

    def series(self, *, overwrite: bool = False) -> list[Integers]:
        """Return the decoded series of each lead. With `overwrite` they replace the values."""
        decoded: list[Integers] = []
        length = len(self.rows[0].values)
        for row in self.rows:
            values = row.values if overwrite else row.values.copy()
            grid = quantiser.make_grid(length, self.levels, row.step_code, self.zones, row.fineness)
            needed = length if row.weights.any() else 0
            quantiser.dequantise(values, grid, predict(decoded, row.weights, needed))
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
    values = sum(row.values.size + row.fineness.size + row.weights.size + 32 for row in rows)
    model = CoefficientModel(Channel.writer(values))
    for plane in planes:
        plane.write(model)
    return model.channel.finish()


def predict(earlier: Sequence[Integers], weights: Integers, length: int) -> Integers:
    """Return a lead's coefficients as predicted from the decoded ones of the earlier leads."""
    sums = blank(length)
    if weights.any():
        table = lifting.band_table(length, weights.shape[1] - 1)
        for reference, own in zip(earlier[-len(weights) :], weights, strict=True):
            _add_weighted(reference, own, table, sums)
        _scale_down(sums, quantiser.COEFFICIENT_LIMIT)
    return sums


def _code_weights(channel: Channel, weights: Integers) -> Integers:
    """Code whether each reference is used and, if so, how its weight changes from band to band."""
    if not len(weights):
        return weights
    changes = weights.copy()
    changes[:, 1:] -= weights[:, :-1]
    moves = changes != 0
    used = channel.integers("reference", np.sign(moves.sum(axis=1)), 0, 1)
    changed = channel.integers("change", np.sign(moves.sum(axis=0)), 0, 1)
    stored = used[:, None] * changed == 1
    changes[stored] = channel.integers("weight", changes[stored], -2 * MAX_WEIGHT, 2 * MAX_WEIGHT)
    coded = changes.cumsum(axis=1)
    check_range("weight", coded, -MAX_WEIGHT, MAX_WEIGHT)
    return coded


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
