"""How hard the encoder works."""

from typing import NamedTuple


class Effort(NamedTuple):
    """The earlier beats that the encoder tries, the frames that it fits for each regime of a long
    lead and of a short one, and whether it writes `max`."""

    candidates: int
    rows: int
    short_rows: int
    with_network: bool
