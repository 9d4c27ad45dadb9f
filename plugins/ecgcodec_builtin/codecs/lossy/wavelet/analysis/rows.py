"""The encoder's side of a plane: choose the weights between leads, and quantise."""

from collections.abc import Sequence

import numpy as np

from ecgcodec_builtin.codecs.lossy.wavelet.analysis import dead_zone
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.lead_weights import choose_weights
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream import lifting, planes
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.steps import Quantiser
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import NO_ZONES, Zones
from ecgcodec_builtin.integers import Integers

NO_REFINEMENTS = np.zeros(0, dtype=np.int64)


def quantise_row(
    coefficients: Integers,
    prediction: tuple[Integers, Integers],
    step: float,
    zones: Zones = NO_ZONES,
    refinements: Integers = NO_REFINEMENTS,
) -> tuple[planes.Row, Integers]:
    """Quantise one lead, given (weights, predicted coefficients); also return it as decoded."""
    weights, predicted = prediction
    code = dead_zone.step_code(step)
    values, decoded = np.empty_like(coefficients), np.empty_like(coefficients)
    quantiser = Quantiser(weights.shape[1] - 1, code, zones.ends, refinements)
    dead_zone.quantise(coefficients, predicted, quantiser, values, decoded)
    return planes.Row(code, refinements, weights, values), decoded


def predict_row(
    coefficients: Integers, earlier: Sequence[Integers], levels: int, step: float
) -> tuple[Integers, Integers]:
    """Return the weights on the earlier leads' decoded coefficients, and what they predict."""
    references = earlier[-planes.MAX_REFERENCES :]
    weights = choose_weights(coefficients, references, levels, step)
    return weights, planes.predict(references, weights, len(coefficients))


def quantise_plane(
    coefficients: Sequence[Integers], levels: int, steps: Sequence[float], zones: Zones = NO_ZONES
) -> tuple[planes.Plane, list[Integers]]:
    """Quantise every lead with its step; also return the decoded series."""
    rows, decoded = [], list[Integers]()
    for lead, step in zip(coefficients, steps, strict=True):
        row, result = quantise_row(lead, predict_row(lead, decoded, levels, step), step)
        rows.append(row)
        decoded.append(result)
    return planes.Plane(levels, zones, rows), [lifting.synthesise(row, levels) for row in decoded]
