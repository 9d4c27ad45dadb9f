"""Run filters over a long signal piece by piece.

Pieces lie on a fixed grid and take context from both sides, so a sample's value does not depend
on which window was asked for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.analysis.leads import bridge_gaps
from ecgcodec.errors import BrokenPluginError, UsageError, located
from ecgcodec.recording import Step
from ecgcodec.registry import FilterPlugin, choose
from ecgcodec.registry.faults import blamed_on

Floats = NDArray[np.float64]

_PIECE_S = 300.0
_CONTEXT_S = 60.0  # Three periods of a 0.05 Hz high-pass, the lowest in clinical use.
_PIECE_FRAMES = (2**12, 2**21)
_SAMPLES_AT_ONCE = 2**23


@dataclass(frozen=True)
class Chain:
    """Filters with their options, in the order in which they run."""

    stages: tuple[tuple[FilterPlugin, Any], ...]

    @classmethod
    def parse(cls, filters: str | Sequence[str]) -> "Chain":
        choices = [filters] if isinstance(filters, str) else filters
        if not isinstance(choices, Sequence) or not all(isinstance(c, str) for c in choices):
            raise UsageError(f"name filters as 'name:key=value' or a list of such, not {filters!r}")
        if not choices:
            raise UsageError("no filter was named; `ecgcodec plugins` lists them")
        return cls(tuple(choose(FilterPlugin, choice) for choice in choices))

    @property
    def steps(self) -> tuple[Step, ...]:
        """The history entries. They spell out defaults too, which a later release may change."""
        return tuple(
            Step("filter", plugin.name, ",".join(_setting(*pair) for pair in vars(options).items()))
            for plugin, options in self.stages
        )

    def check(self, fs: float) -> None:
        """Raise now what the filters have against this rate, rather than at the first read."""
        self.run(np.zeros((1, 0)), fs)

    def run(self, values: Floats, fs: float) -> Floats:
        """Filter (leads, frames). What is not finite is bridged by a line first, in place."""
        bridge_gaps(values)
        for plugin, options in self.stages:
            values = _apply(plugin, options, values, fs)
        return values


def _setting(key: str, value: object) -> str:
    return f"{key}={value:.15g}" if isinstance(value, float) else f"{key}={value}"


def _apply(plugin: FilterPlugin, options: Any, values: Floats, fs: float) -> Floats:
    with located(str(plugin)), blamed_on(plugin):
        result = plugin.worker.apply(values, fs, options)
    if np.shape(result) != values.shape or not np.isfinite(result).all():
        raise BrokenPluginError(
            f"{plugin} did not return finite samples of shape {values.shape}; choose another"
        )
    return np.asarray(result, np.float64)


@dataclass(frozen=True)
class Piece:
    """The frames `start` to `stop`, which are filtered as a part of `first` to `last`."""

    start: int
    stop: int
    first: int
    last: int

    @property
    def kept(self) -> slice:
        return slice(self.start - self.first, self.stop - self.first)


def _sizes(fs: float) -> tuple[int, int]:
    frames = round(min(max(_PIECE_S * fs, _PIECE_FRAMES[0]), _PIECE_FRAMES[1]))
    return frames, round(frames * _CONTEXT_S / _PIECE_S)


def piece_at(position: int, run: tuple[int, int], fs: float) -> Piece:
    """Return the piece that holds a position, within a run of frames without a gap."""
    frames, context = _sizes(fs)
    start = position - (position - run[0]) % frames
    stop = min(start + frames, run[1])
    return Piece(start, stop, max(start - context, run[0]), min(stop + context, run[1]))


def batches(leads: Sequence[int], frames: int, fs: float) -> list[Sequence[int]]:
    """Split leads so that the pieces of each batch fit in memory together."""
    piece, context = _sizes(fs)
    size = max(_SAMPLES_AT_ONCE // max(min(piece + 2 * context, frames), 1), 1)
    return [leads[at : at + size] for at in range(0, len(leads), size)]
