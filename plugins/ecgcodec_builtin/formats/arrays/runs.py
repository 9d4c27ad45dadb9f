"""Cut arrays out of a file, and write them back (spec/formats/arrays.md)."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecgcodec.recording import Blob, Envelope, Recording, Samples, Signal, read_stored
from ecgcodec.toolkit.floats import FloatCode
from ecgcodec.toolkit.templates import template
from ecgcodec.toolkit.templates.records import Items, Records
from ecgcodec.toolkit.templates.template import Cut, Run, require
from ecgcodec_builtin.formats.arrays.layout import LEADS, Array, Axes

_PIECE_ITEMS = 1 << 20
MOST_TILE_BYTES = 1 << 31


class Placed(NamedTuple):
    """An array whose leads are the recording's signals from `signal` on."""

    array: Array
    axes: Axes
    signal: int
    codes: Sequence[FloatCode]


def make_part(file: Blob, placed: Iterable[Placed], **extra: object) -> Blob:
    cuts: list[Cut] = []
    tiled: list[Run] = []
    for array, axes, signal, codes in placed:
        floats = {"codes": [code.to_json() for code in codes]} if codes else {}
        layout = axes.as_records(array.dtype.str)
        if layout and array.is_whole:
            cuts.append(template.cut_records(file, array.tiles[0].offset, layout, signal))
            cuts[-1].run.update({"kind": "floats", **floats} if codes else {})
            continue
        size = math.prod(array.tile_shape) * array.dtype.itemsize
        run = {"kind": "tile", "signal": signal, "array": len(tiled)}
        cuts += [Cut(at, at + size, run | {"origin": origin}) for at, origin in array.tiles]
        fill = array.fill or bytes(array.dtype.itemsize)
        described = {"item": array.dtype.str, "shape": array.shape, "axes": axes.roles}
        tiled.append(described | {"tile": array.tile_shape, "fill": fill.hex()} | floats)
    return template.make_part(file, cuts, **extra, **({"arrays": tiled} if tiled else {}))


def rebuild(recording: Recording, envelope: Envelope) -> Iterator[bytes]:
    with template.checked_envelope():
        tiled = [_TiledArray(run) for run in template.split_layout(envelope)[0].get("arrays", ())]

    def write_tile(run: Run, signals: Sequence[Signal]) -> Iterable[bytes]:
        require(run["array"] >= 0, "a negative array")
        return [tiled[run["array"]].tile(run["origin"], signals)]

    return template.rebuild(recording, envelope, {"floats": _write_floats, "tile": write_tile})


def _write_floats(run: Run, signals: Sequence[Signal]) -> Iterable[bytes]:
    codes, item = [FloatCode.from_json(code) for code in run["codes"]], run["item"]
    require(item[1] == "f" and not run["kept"], "floats in items of another kind")

    def to_items(lead: int, samples: Samples, start: int) -> Items:
        return codes[lead].to_floats(samples, item, start)

    return template.write_records(run, signals, to_items=to_items)


class _TiledArray:
    """Writes tiles. It keeps the last slab, all tiles that start at one index of the outer axis."""

    def __init__(self, stored: Run) -> None:
        shape, self._tile, roles = tuple(stored["shape"]), tuple(stored["tile"]), stored["axes"]
        require(re.fullmatch(r"[<>|][iuf][1248]", stored["item"]), "an unknown item type")
        require(len(shape) == len(self._tile) == len(roles), "a wrong number of axes")
        require(all(type(n) is int and n > 0 for n in (*shape, *self._tile)), "a bad length")
        require(re.fullmatch(r"-*fl?r?", "".join(sorted(roles))), "unknown axes")
        self._axes, self._items = Axes(shape, roles), Records(stored["item"], (), 0)
        require(math.prod(shape) == self._axes.positions * self._axes.length(LEADS), "a long axis")
        dtype = self._items.dtype
        require(math.prod(self._tile) * dtype.itemsize <= MOST_TILE_BYTES, "too large a tile")
        (self._fill,) = np.frombuffer(bytes.fromhex(stored["fill"]), f"V{dtype.itemsize}")
        self._codes = [FloatCode.from_json(code) for code in stored.get("codes", ())]
        require(bool(self._codes) == (dtype.kind == "f"), "floats without codes")
        self._slab: tuple[int, Items] | None = None

    def tile(self, origin: Sequence[int], signals: Sequence[Signal]) -> bytes:
        axes = self._axes
        inside = (0 <= at < length for at, length in zip(origin, axes.shape, strict=True))
        require(all(inside), "a tile outside its array")
        outer = axes.roles.index(axes.outer)
        if self._slab is None or self._slab[0] != origin[outer]:
            self._slab = None
            self._slab = origin[outer], self._read_slab(origin[outer], signals)
        starts = (0 if axis == outer else at for axis, at in enumerate(origin))
        box = tuple(slice(at, at + size) for at, size in zip(starts, self._tile, strict=True))
        items = self._slab[1][box].view(self._fill.dtype)
        tile = np.full(self._tile, self._fill)
        tile[tuple(map(slice, items.shape))] = items
        return tile.tobytes()

    def _read_slab(self, first: int, signals: Sequence[Signal]) -> Items:
        axes, outer = self._axes, self._axes.roles.index(self._axes.outer)
        signals = signals[: axes.length(LEADS)]
        lengths = [signal.stored for signal in signals]
        require(lengths == [axes.positions] * axes.length(LEADS), "a wrong length")
        count = min(self._tile[outer], axes.shape[outer] - first)
        slab = np.empty((*axes.shape[:outer], count, *axes.shape[outer + 1 :]), self._items.dtype)
        unit = axes.outer_positions
        step = max(_PIECE_ITEMS // (unit * len(signals)), 1)
        for at in range(0, count, step):
            table = axes.as_table(slab[axes.box(at, at + step)])
            start = (first + at) * unit
            for lead, samples in enumerate(read_stored(signals, start, start + table[0].size)):
                if self._codes:
                    items = self._codes[lead].to_floats(samples, slab.dtype, start)
                else:
                    items = self._items.to_items(samples)
                table[lead] = items.reshape(table[lead].shape)
        return slab
