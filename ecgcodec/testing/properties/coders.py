"""What every entropy coder promises."""

from contextlib import suppress

import numpy as np
from hypothesis import strategies as st
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError, MissingPluginError, VersionError
from ecgcodec.registry import CoderPlugin
from ecgcodec.testing.checks import holds
from ecgcodec.testing.strategies import Damage, damage, damaged, sample_arrays, variations

_LARGEST = 2**40 - 1
_VALUES = st.one_of(
    st.lists(st.integers(-_LARGEST, _LARGEST), max_size=40), sample_arrays(max_leads=1)
).map(lambda values: np.array(values, np.int64).reshape(-1))
_EDGES = [[], [0], [_LARGEST, -_LARGEST, 0], [5] * 3000]


@holds(CoderPlugin, values=_VALUES, always=[{"values": np.array(v, np.int64)} for v in _EDGES])
def round_trip(plugin: CoderPlugin, values: NDArray[np.int64]) -> None:
    data = plugin.worker.encode(values, plugin.parse_options())
    assert data == plugin.worker.encode(values, plugin.parse_options()), "the bytes differ"
    assert np.array_equal(plugin.worker.decode(data, len(values)), values), "a value changed"


@holds(CoderPlugin, values=_VALUES, edits=damage())
def damaged_payload_gives_our_error(
    plugin: CoderPlugin, values: NDArray[np.int64], edits: Damage
) -> None:
    data = plugin.worker.encode(values, plugin.parse_options())
    for moved in variations(edits):
        with suppress(DamagedError, VersionError, MissingPluginError):
            assert plugin.worker.decode(damaged(data, moved), len(values)).shape == values.shape
