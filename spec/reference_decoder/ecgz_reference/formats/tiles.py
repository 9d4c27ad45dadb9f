"""formats/arrays.md, "Tiles"."""

import re
from collections.abc import Sequence
from itertools import product
from math import prod

from ..arrays import FloatCode
from ..notation import Samples
from ..refusal import must, within
from .layout import Members, write_items


class Array:
    """An object of the layout's `arrays`."""

    def __init__(self, members: Members) -> None:
        self.item, self.axes = members.get("item", str), members.get("axes", str)
        self.shape, self.tile = members.list_of("shape", int), members.list_of("tile", int)
        self.fill = members.hexadecimal("fill")
        must(re.fullmatch(r"[<>]([iu]1|[iuf][248])|\|[iu]1", self.item), "an `item` is unknown")
        must(len(self.fill) == int(self.item[2]), "an array's `fill` is not one item")
        must(re.fullmatch("-*fl?r?", "".join(sorted(self.axes))), "an array's `axes` are invalid")
        must(len(self.axes) == len(self.shape) == len(self.tile), "an array's axes differ")
        must(min(self.shape + self.tile) >= 1, "an array or its tile is empty")
        within(prod(self.tile) * len(self.fill), 1, 2**31, "the size of a tile")
        self.leads, self.records, self.frames = self.by_axis(self.shape, 1)
        must(prod(self.shape) == self.leads * self.records * self.frames, "an axis has no meaning")
        self.codes = []
        if self.item[1] == "f":
            self.codes = [FloatCode(code) for code in members.list_of("codes", dict)]
            must(len(self.codes) == self.leads, "a lead has no float code of its own")

    def by_axis(self, numbers: Sequence[int], absent: int) -> list[int]:
        """Pick the numbers of the axes of leads, records and frames."""
        return [numbers[self.axes.index(axis)] if axis in self.axes else absent for axis in "lrf"]

    def write_tile(self, run: Members, signals: Samples) -> bytes:
        """Write a run of kind `tile`."""
        origin = run.list_of("origin", int)
        must(len(origin) == len(self.shape) and self.holds(origin), "a tile is outside its array")
        leads = signals[run.integer("signal", 0, len(signals) - self.leads) :][: self.leads]
        must(
            set(map(len, leads)) == {self.records * self.frames}, "a signal does not fill its lead"
        )
        box = product(*(range(at, at + n) for at, n in zip(origin, self.tile, strict=True)))
        return b"".join(self.item_at(i, leads) if self.holds(i) else self.fill for i in box)

    def holds(self, index: Sequence[int]) -> bool:
        """Tell whether an index lies inside `shape`."""
        return all(0 <= i < length for i, length in zip(index, self.shape, strict=True))

    def item_at(self, index: Sequence[int], leads: Samples) -> bytes:
        """Write the item at an index inside `shape`."""
        lead, record, frame = self.by_axis(index, 0)
        p = record * self.frames + frame
        d = leads[lead][p]
        return write_items(
            [self.codes[lead].bits(d, p, len(self.fill)) if self.codes else d], self.item
        )
