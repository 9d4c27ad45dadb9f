"""codecs/default.md, "Strips", and the order of their "Streams"."""

from collections.abc import Callable

from ..entropy import RangeDecoder
from ..fields import Fields
from ..notation import Samples
from .default_parameters import Predictor, Strip
from .default_predicted import PredictedLead
from .default_rans import RansDecoder

ValueReader = Callable[[list[Strip], list[Predictor], RangeDecoder, Fields], Samples]
"""Gives the predicted leads' values by rank, from the rest of the parameters and residuals."""


def read_values(
    strips: list[Strip], predictors: list[Predictor], parameters: RangeDecoder, residuals: Fields
) -> Samples:
    """Decode each lead of each strip from its own stream."""
    lengths = parameters.fields("length", len(predictors) * len(strips) - 1, 0, 2**30)
    streams = iter([*(residuals.take(8 + 4 * words) for words in lengths), residuals.rest()])
    values: Samples = [[] for _ in predictors]
    for strip in strips:
        earlier: list[PredictedLead] = []
        for predictor in predictors:
            coder = RansDecoder(next(streams))
            lead = PredictedLead(strip, predictor, earlier)
            values[predictor.rank] += lead.decode(coder)
            coder.finish()
            earlier.append(lead)
    return values
