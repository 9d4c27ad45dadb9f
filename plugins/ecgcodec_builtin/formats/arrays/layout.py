"""An array in a file, and which of its axes are records, frames and leads."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ecgcodec.errors import SourceError, UsageError
from ecgcodec.toolkit.templates.records import Items, Records
from ecgcodec_builtin.formats.options import NpyOptions

Box = tuple[slice, ...]

RECORDS, FRAMES, LEADS, UNUSED = "rfl-"
_MOST_LEADS = 1024
_MOST_USUAL_LEADS = 32


class Tile(NamedTuple):
    """A box of an array, whose first item has the indices `origin` and lies at `offset`."""

    offset: int
    origin: tuple[int, ...]


@dataclass(frozen=True)
class Array:
    """`shape` is in the order of storage, where the last axis varies fastest.

    With `column_major`, its users know the axes in the opposite order. Its items lie in `tiles`,
    which all have `tile_shape` and are padded with `fill`. One whose tiles are compressed has
    `load` in their place.
    """

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    column_major: bool = False
    tiles: Sequence[Tile] = ()
    tile_shape: tuple[int, ...] = ()
    fill: bytes = b""
    load: Callable[[Box], Items] | None = None

    @staticmethod
    def whole(
        path: str, shape: Sequence[int], dtype: np.dtype[Any], column_major: bool, offset: int
    ) -> "Array":
        """Describe an array that lies in one piece. `shape` is as its users know it."""
        stored = tuple(shape[::-1] if column_major else shape)
        return Array(path, stored, dtype, column_major, [Tile(offset, (0,) * len(shape))], stored)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_whole(self) -> bool:
        """Whether it lies in one piece."""
        return bool(self.tiles) and self.tile_shape == self.shape

    @property
    def holds_numbers(self) -> bool:
        return self.dtype.kind in "iuf" and self.dtype.itemsize <= 8

    def __str__(self) -> str:
        shape = self.shape[::-1] if self.column_major else self.shape
        return f"{self.path} ({self.dtype.name} of shape {shape})".strip()


@dataclass(frozen=True)
class Axes:
    """`roles` has a letter for each axis of `shape`. Positions count all records end to end."""

    shape: tuple[int, ...]
    roles: str

    def length(self, role: str) -> int:
        return self.shape[self.roles.index(role)] if role in self.roles else 1

    @property
    def positions(self) -> int:
        return self.length(RECORDS) * self.length(FRAMES)

    @property
    def outer(self) -> str:
        """The role whose axis a long array is read along."""
        return RECORDS if RECORDS in self.roles else FRAMES

    @property
    def outer_positions(self) -> int:
        """The positions in one step along the outer axis."""
        return self.length(FRAMES) if RECORDS in self.roles else 1

    def box(self, start: int, stop: int) -> Box:
        """Return the box of all that lies between two indices of the outer axis."""
        return tuple(slice(start, stop) if r == self.outer else slice(None) for r in self.roles)

    def as_table(self, box: Items) -> Items:
        """Return a view of a box as (leads, records, frames)."""
        absent = [role for role in (LEADS, RECORDS) if role not in self.roles]
        used = box[tuple(0 if role == UNUSED else slice(None) for role in self.roles)]
        roles = "".join(absent) + self.roles.replace(UNUSED, "")
        order = [roles.index(role) for role in (LEADS, RECORDS, FRAMES)]
        return used[(np.newaxis,) * len(absent)].transpose(order)

    def as_records(self, item: str) -> Records | None:
        """Return the layout of the array in one piece, unless its records are interleaved."""
        roles, leads = self.roles.replace(UNUSED, ""), self.length(LEADS)
        if RECORDS in roles[1:]:
            return None
        if roles.endswith(LEADS + FRAMES) and self.positions:
            return Records(item, (self.length(FRAMES),) * leads, self.length(RECORDS))
        return Records(item, (1,) * leads, self.positions)


def find_axes(array: Array, options: NpyOptions, shown: str) -> Axes:
    """Give each axis its role. An axis of length 1 has none, unless an option names it."""
    shape = array.shape[::-1] if array.column_major else array.shape
    named = [axis for axis in (options.axis, options.records) if axis is not None]
    if len(set(named)) < len(named) or max(named, default=-1) >= len(shape):
        raise UsageError(f"{shown}: {array} has no such axes; count axis=N and records=N from 0")
    axes = [n for n, length in enumerate(shape) if length != 1 or n in named] or [0][: len(shape)]
    if not array.holds_numbers or not 0 < len(axes) <= 3:
        raise SourceError(f"{shown}: holds {array}; save integers or floats as (frames, leads)")
    roles = [UNUSED] * len(shape)
    records = options.records
    if records is None:
        free = [n for n in axes if n != options.axis]
        records = _record_axis(shape, free, len(axes), array.column_major)
    if records is not None and len(axes) > 1:
        roles[records] = RECORDS
        axes.remove(records)
    time = options.axis
    if time is None:
        time = max(axes, key=shape.__getitem__) if shape[axes[0]] else axes[0]
    for axis in axes:
        roles[axis] = FRAMES if axis == time else LEADS
    found = Axes(array.shape, "".join(roles[::-1] if array.column_major else roles))
    if not 0 < found.length(LEADS) <= _MOST_LEADS:
        raise SourceError(
            f"{shown}: {array} has {found.length(LEADS)} leads; save it as (frames, leads), or "
            "name an axis of records with --read records=N"
        )
    return found


def _record_axis(
    shape: Sequence[int], free: list[int], used: int, column_major: bool
) -> int | None:
    lengths = [shape[axis] for axis in free]
    if used == 3:
        # MATLAB's (leads, frames, records) shows by a first axis that alone can be the leads.
        is_last = lengths[0] <= _MOST_USUAL_LEADS < min(lengths[1:]) and len(free) == 3
        return free[-1 if is_last and column_major else 0]
    # (records, frames, 1) has too many records to be leads.
    is_single_lead = used == 2 < len(shape) and min(lengths) > _MOST_USUAL_LEADS
    return free[0] if is_single_lead else None
