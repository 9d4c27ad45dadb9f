"""How long work tells a caller how far it has come."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""

ByteProgress = Callable[[int, int], None]
"""Told the bytes that are done, and the total."""


def no_progress(share: float) -> None:
    """The `Progress` of a caller who does not watch."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return the `Progress` of one stage of the work."""
    return lambda share: progress(start + share * (stop - start))
