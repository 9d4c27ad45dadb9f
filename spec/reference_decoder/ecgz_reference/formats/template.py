"""formats/template.md, with what formats/npy.md and formats/dicom.md add to it."""

import re
import zlib

from ..arrays import FloatCode
from ..fields import Fields
from ..notation import Samples
from ..refusal import must, within
from . import scp, tiles, xml
from .layout import Members, encode, read_layout, write_items


def rebuild(part: bytes, signals: Samples) -> bytes:
    """Make the file from "The part"."""
    template = Fields(part, "the template")
    layout = read_layout(template)
    listed = layout.list_of("arrays", dict) if "arrays" in layout.members else []
    arrays = [tiles.Array(Members(members)) for members in listed]
    file = bytearray()
    for run in map(Members, layout.list_of("runs", dict)):
        file += template.take(run.integer("skip"))
        if run.get("kind", str) in xml.KINDS:
            file += xml.write_run(run, signals)
        elif run.get("kind", str) in scp.KINDS:
            file += scp.write_run(run, layout, signals)
        elif run.get("kind", str) == "tile":
            file += arrays[run.integer("array", 0, len(arrays) - 1)].write_tile(run, signals)
        else:
            file += write_records(run, template, signals)
    file += template.rest()
    if "deflate" in layout.members and (start := layout.integer("deflate", 0, len(file))):
        stream = zlib.compress(file[start:], wbits=-15)
        file[start:] = stream + bytes(len(stream) % 2)
    return encode(bytes(file), layout) if "encoding" in layout.members else bytes(file)


def write_records(run: Members, template: Fields, signals: Samples) -> bytes:
    """Write a run of kind `records` or `floats`."""
    kind, item = run.get("kind", str), run.get("item", str)
    counts, kept = run.list_of("counts", int), run.list_of("kept", int)
    records, first = run.integer("records"), run.integer("signal")
    must(kind in ("records", "floats"), "a run's `kind` is unknown")
    items = "[<>]f[248]" if kind == "floats" else r"[<>][iu][1248]|\|[iu]1|<i3"
    must(re.fullmatch(items, item), "a run's `item` is unknown")
    must(min(counts, default=0) >= 0, "a run's `counts` are invalid")
    must(kept == sorted(set(kept) & set(range(len(counts)))), "a run's `kept` is invalid")
    slots = sorted(set(range(len(counts))) - set(kept))
    within(first + len(slots), 0, len(signals), "the number of signals that a run needs")
    values = {slot: signals[first + i] for i, slot in enumerate(slots)}
    for slot in slots:
        must(len(values[slot]) == records * counts[slot], "a signal does not fill its slot")

    size = int(item[2])
    if kind == "floats":
        codes = [FloatCode(code) for code in run.list_of("codes", dict)]
        must(len(codes) == len(counts), "a slot has no float code of its own")
        for slot in slots:
            values[slot] = [codes[slot].bits(d, p, size) for p, d in enumerate(values[slot])]

    filled = [(slot, count) for slot, count in enumerate(counts) if count]
    content = bytearray()
    for record in range(records if filled else 0):
        for slot, count in filled:
            if slot in values:
                content += write_items(values[slot][record * count : (record + 1) * count], item)
            else:
                content += template.take(count * size)
    return bytes(content)
