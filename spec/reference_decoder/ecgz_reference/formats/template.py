"""formats/template.md, with the runs of kind `records` that formats/edf.md uses."""

import re
from typing import Any, Literal

from ..fields import Fields, is_list_of, parse_json, utf8
from ..notation import Samples
from ..refusal import Refused, must, within


def rebuild(part: bytes, signals: Samples) -> bytes:
    """Make the file from "The part"."""
    template = Fields(part, "the template")
    layout = parse_json(utf8(template.take(template.u32()), "the layout"), "the layout")
    must(isinstance(layout, dict) and is_list_of(layout.get("runs"), dict), "the runs are missing")
    file = bytearray()
    for run in layout["runs"]:
        must(run.get("kind") == "records", "a run is not of kind `records`")
        file += template.take(natural(run, "skip"))
        file += write_records(run, template, signals)
    return bytes(file + template.rest())


def natural(run: dict[str, Any], member: str) -> int:
    """Give a member that must be an integer from 0 up."""
    must(is_list_of([run.get(member)], int) and run[member] >= 0, f"a run's `{member}` is invalid")
    return int(run[member])


def write_records(run: dict[str, Any], template: Fields, signals: Samples) -> bytes:
    """Write a run of "Records"."""
    item, counts, kept = str(run.get("item")), run.get("counts", ()), run.get("kept", ())
    records, first = natural(run, "records"), natural(run, "signal")
    must(re.fullmatch(r"[<>][iu][1248]|\|[iu]1|<i3", item), "a run's `item` is unknown")
    must(is_list_of(counts, int) and min(counts, default=0) >= 0, "a run's `counts` are invalid")
    must(
        is_list_of(kept, int) and kept == sorted(set(kept) & set(range(len(counts)))),
        "a run's `kept` is invalid",
    )
    slots = sorted(set(range(len(counts))) - set(kept))
    within(first + len(slots), 0, len(signals), "the number of signals that a run needs")
    samples = {slot: signals[first + i] for i, slot in enumerate(slots)}
    for slot in slots:
        must(len(samples[slot]) == records * counts[slot], "a signal does not fill its slot")

    size = int(item[2])
    filled = [(slot, count) for slot, count in enumerate(counts) if count]
    content = bytearray()
    for record in range(records if filled else 0):
        for slot, count in filled:
            if slot in samples:
                content += write_items(samples[slot][record * count : (record + 1) * count], item)
            else:
                content += template.take(count * size)
    return bytes(content)


def write_items(samples: list[int], item: str) -> bytes:
    """Write each sample as one item."""
    order: Literal["big", "little"] = "big" if item[0] == ">" else "little"
    try:
        return b"".join(x.to_bytes(int(item[2]), order, signed=item[1] == "i") for x in samples)
    except OverflowError:
        raise Refused("damaged", f"a sample does not fit the item {item}") from None
