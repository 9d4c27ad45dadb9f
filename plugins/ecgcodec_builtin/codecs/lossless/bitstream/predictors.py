"""The settings of a block's predicted leads, and their fields (default.md, Sections)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Records, record_type
from .beats import MIN_LAG
from .fields import FieldReader, FieldWriter, require

GROUPS = 6
DIFFERENCES, CROSS_RESIDUALS, CROSS_TEMPLATE, CROSS_DIFFERENCES, MAINS, TEMPLATE = range(GROUPS)
"""The groups of a prediction's inputs, in the order of their weights."""
_DESIGN_ORDER = DIFFERENCES, TEMPLATE, MAINS, CROSS_DIFFERENCES, CROSS_TEMPLATE, CROSS_RESIDUALS
MOST_TAPS = 18, 8, 8, 8, 8, 8

FITTED_REGIMES = 3
"""Quiet, middling and busy frames have their own weights. Flat ones, regime 3, have none."""
VALUE_BITS = 24
VALUE_LIMIT = (1 << VALUE_BITS) - 1
MAX_RAW_BITS, MAX_MAINS_BITS = 31, 20
MAX_WEIGHT, MAX_SHIFT = (1 << 15) - 1, 9
MAX_STRIPS, LEAST_STRIP = 16, 256
MAX_BINS, MAX_ROOT_WIDTH = 1024, 31


class Design(NamedTuple):
    """What all predicted leads have in common. `taps` has the number of inputs of each group."""

    taps: tuple[int, ...]
    mains_shift: int
    mains_period: int
    strips: int

    def taps_of(self, rank: int) -> list[int]:
        taps = list(self.taps)
        taps[CROSS_RESIDUALS] = min(taps[CROSS_RESIDUALS], rank)
        if not rank:
            taps[CROSS_TEMPLATE] = taps[CROSS_DIFFERENCES] = 0
        return taps


PREDICTOR = record_type(
    number=np.int32,  # The lead's, in the block.
    max_value=np.int32,
    raw_bits=np.int32,
    cdf_shape=np.int32,
    n_thresholds=np.int32,
    mains_bits=np.int32,
    bins=np.int32,
    first_bin=np.int32,
    unit=np.int32,
    thresholds=(np.int32, FITTED_REGIMES - 1),  # VALUE_LIMIT beyond `n_thresholds`.
    starts=(np.int32, MAX_STRIPS),
    shifts=(np.int32, FITTED_REGIMES),
    weights=(np.int32, (FITTED_REGIMES, GROUPS, max(MOST_TAPS))),  # The newest input's first.
    root_widths=(np.uint8, MAX_BINS),
)
"""The settings of one lead, laid out as `predictor` of the C library."""
_LEAD_FIELDS = {
    "raw_bits": MAX_RAW_BITS,
    "cdf_shape": 3,
    "n_thresholds": 2,
    "mains_bits": MAX_MAINS_BITS,
}


def new_predictors(numbers: list[int]) -> Records:
    """Return settings that predict nothing, for these leads of a block."""
    predictors = np.zeros(len(numbers), PREDICTOR)
    predictors["number"], predictors["thresholds"] = numbers, VALUE_LIMIT
    return predictors


def strip_frames(frames: int, strips: int) -> int:
    """Return the length of every strip but the last."""
    return 8 * -(-frames // (8 * strips))


def write_design(design: Design, fields: FieldWriter) -> None:
    rest = design.mains_shift - 2, design.mains_period - MIN_LAG, design.strips - 1
    fields.put("design", [*(design.taps[group] for group in _DESIGN_ORDER), *rest])


def read_design(fields: FieldReader, frames: int, most_strips: int) -> Design:
    taps = {group: fields.one("design", 0, MOST_TAPS[group]) for group in _DESIGN_ORDER}
    return Design(
        taps=tuple(taps[group] for group in range(GROUPS)),
        mains_shift=2 + fields.one("design", 0, 4),
        mains_period=MIN_LAG + fields.one("design", 0, 1 << 16),
        strips=1 + fields.one("design", 0, min(max(frames // LEAST_STRIP, 1), most_strips) - 1),
    )


def write_predictors(predictors: Records, strips: int, fields: FieldWriter) -> None:
    for name in _LEAD_FIELDS:
        fields.put("lead", predictors[name].tolist())
    columns = (
        predictors[name].tolist() for name in ("starts", "bins", "thresholds", "n_thresholds")
    )
    for starts, bins, thresholds, n_thresholds in zip(*columns, strict=True):
        fields.put("size", [*starts[:strips], bins, *thresholds[:n_thresholds]])
    columns = (predictors[name].tolist() for name in ("bins", "first_bin", "unit"))
    for root_widths, bins, *place in zip(predictors["root_widths"], *columns, strict=True):
        if bins:
            fields.put("size", place)
            fields.put_periodic("root_width", root_widths[:bins].astype(np.int64))


def read_predictors(fields: FieldReader, max_indices: dict[int, int], strips: int) -> Records:
    """Read the settings of the leads that `max_indices` names, but for their weights."""
    predictors = new_predictors(list(max_indices))
    for name, high in _LEAD_FIELDS.items():
        predictors[name] = fields.take("lead", len(predictors), 0, high)
    for lead, max_index in zip(predictors, max_indices.values(), strict=True):
        max_value, threshold = max_index >> int(lead.raw_bits), 0
        require(max_value <= VALUE_LIMIT, "a predicted lead's values are too wide")
        lead.max_value = max_value
        lead.starts[:strips] = fields.take("size", strips, 0, max_value)
        lead.bins = fields.one("size", 0, MAX_BINS)
        for i in range(lead.n_thresholds):
            lead.thresholds[i] = threshold = fields.one("size", threshold, VALUE_LIMIT)
    for lead in predictors:
        if bins := int(lead.bins):
            lead.first_bin = fields.one("size", 0, lead.max_value)
            lead.unit = unit = fields.one("size", 0, MAX_ROOT_WIDTH)
            widest = MAX_ROOT_WIDTH // max(unit, 1)
            lead.root_widths[:bins] = fields.periodic("root_width", bins, 0, widest)
    return predictors


def _stored(design: Design, predictors: Records) -> tuple[NDArray[np.bool], NDArray[np.bool]]:
    """Return masks of the shifts and of the weights that a block stores."""
    regimes = np.arange(FITTED_REGIMES) <= predictors["n_thresholds"][:, None]
    taps = np.array([design.taps_of(rank) for rank in range(len(predictors))])
    inputs = np.arange(max(MOST_TAPS)) < taps[:, None, :, None]
    return regimes, regimes[:, :, None, None] & inputs


def write_weights(design: Design, predictors: Records) -> bytes:
    fields, shifts = FieldWriter(), predictors["shifts"]
    regimes, inputs = _stored(design, predictors)
    fields.put("shift", shifts[regimes].tolist())
    fields.put("weight", (predictors["weights"] >> shifts[:, :, None, None])[inputs].tolist())
    return fields.finish()


def read_weights(data: bytes, design: Design, predictors: Records) -> None:
    fields, shifts, weights = FieldReader(data), predictors["shifts"], predictors["weights"]
    regimes, inputs = _stored(design, predictors)
    shifts[regimes] = fields.take("shift", int(regimes.sum()), 0, MAX_SHIFT)
    weights[inputs] = fields.take("weight", int(inputs.sum()), -MAX_WEIGHT, MAX_WEIGHT)
    weights <<= shifts[:, :, None, None]
