"""The order in which Python takes the predicted leads of a block (default.md, Strips)."""

from collections.abc import Iterator

from .arrays import Indices
from .predicted import PredictedLeads
from .predictors import strip_frames
from .samples import Lead, first_state
from .series import hand_over, new_history


def each_lead(leads: PredictedLeads) -> Iterator[tuple[Lead, Indices]]:
    """Yield each lead of each strip with its values. Code one before asking for the next."""
    length = strip_frames(leads.values.shape[1], leads.design.strips)
    for strip in range(leads.design.strips):
        values = leads.values[:, strip * length : (strip + 1) * length]
        history = new_history(leads.chunks, strip * length, values.shape[1])
        scale_weights = None
        for rank, predictor in enumerate(leads.predictors):
            state = first_state(predictor, rank, strip)
            if rank:
                hand_over(history, rank - 1)
            if leads.with_network and rank >= 2:
                state.scale_weights = scale_weights
            yield Lead(leads.design, predictor, rank, state, history), values[predictor.number]
            scale_weights = state.scale_weights
