"""What the two codecs' predictors have in common."""

from abc import ABC, abstractmethod

from ..simd.lanes import Ints
from .leads import Leads
from .rans import Streams


class Predictor(ABC):
    """Writes the predicted leads of a block to streams, or reads them."""

    most_strips: int

    @abstractmethod
    def streams(self, leads: Leads) -> tuple[int, int, int]:
        """Return how many streams the leads have, and the steps and width of their symbols."""

    @abstractmethod
    def code(self, leads: Leads, guide: Ints, values: Ints, streams: Streams) -> None:
        """Write the leads' rows of the block's `values`, or fill them in."""
