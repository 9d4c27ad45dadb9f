"""The kinds of array that the two codecs pass around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.uint32]
"""Samples as their places on a lattice: one lead, or a row for each lead of a block."""
Integers = NDArray[np.int64]
Records = NDArray[Any]
Record = Any
"""An item of `Records`. Setting one of its fields changes the array."""


def record_type(**fields: Any) -> np.dtype[Any]:
    """Return a dtype whose items have their fields as attributes, in a kernel and outside one."""
    return np.dtype((np.record, list(fields.items())), align=True)
