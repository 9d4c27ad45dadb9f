"""formats/scp.md: the runs of kinds `lead` and `flagged`."""

from collections import deque
from itertools import accumulate, chain
from typing import NamedTuple

from ..fields import Fields
from ..notation import Samples, from_bit_string, signed
from ..refusal import must, within
from .layout import Members, leads_of, write_items

KINDS = ("lead", "flagged")


class Row(NamedTuple):
    """A row of a table. Its prefix is a string of bits, as they are written."""

    prefix: str
    width: int
    value: int
    switch: bool = False

    def fits(self, value: int) -> bool:
        """Tell whether the row can stand for a value."""
        return not self.switch and value == (
            signed(value, self.width) if self.width else self.value
        )

    def code(self, value: int) -> str:
        """Give the bits of a value in this row."""
        return self.prefix + f"{value % 65536:016b}"[16 - self.width :]


DEFAULT_TABLE = [
    Row("0", 0, 0),
    *(Row("1" * n + end, 0, v) for n in range(1, 9) for end, v in (("00", n), ("01", -n))),
    Row("1111111110", 8, 0),
    Row("1111111111", 16, 0),
]


def write_run(run: Members, layout: Members, signals: Samples) -> bytes:
    """Write a run of either kind."""
    signals = signals[run.integer("signal", 0, len(signals) - 1) :]
    if run.get("kind", str) == "flagged":
        return flagged(run, signals)
    if tables := read_tables(layout):
        content = from_bit_string(codes(lead_values(run, signals), tables, run))
    else:
        content = write_items(lead_values(run, signals), "<i2")
    return content[: run.integer("bytes")]


def lead_values(run: Members, signals: Samples) -> list[int]:
    """Take steps 1 to 3 of a run of kind `lead`, whose signal is `signals[0]`."""
    x = list(signals[0])
    if "zones" in run.members:
        m = signals[run.integer("median", 1, len(signals) - 1)]
        scale, median_scale = run.integer("scale", 1, 65535), run.get("median_scale", int)
        for start, stop, first in run.rows("zones", 3):
            must(0 <= start < stop <= len(x), "a zone is outside its lead")
            within(first, 0, len(m) - (stop - start), "a zone's first sample of the median")
            for i in range(start, stop):
                x[i] -= median_scale * m[first + i - start]
        x = [sample // scale for sample in x]
    if "spans" in run.members:
        spans = run.rows("spans", 3)
        edges = [0, *(edge for span in spans for edge in span[:2]), len(x)]
        must(edges == sorted(edges) and all(span[2] >= 1 for span in spans), "a span is invalid")
        x = [sample for start, stop, step in spans for sample in x[start:stop:step]]
    order = run.integer("order", 0, 2)
    weights = [[1], [1, -1], [1, -2, 1]][order]
    later = [sum(w * x[i - j] for j, w in enumerate(weights)) for i in range(order, len(x))]
    return [signed(value, 16) for value in x[:order] + later]


def read_tables(layout: Members) -> list[list[Row]]:
    """Read "Tables"."""
    content = layout.hexadecimal("tables") if "tables" in layout.members else b""
    if not content:
        return []
    section = Fields(content, "the tables of SCP-ECG")
    if (count := section.u16()) == 19999:
        return [DEFAULT_TABLE]
    return [[read_row(section) for _ in range(section.u16())] for _ in range(count)]


def read_row(section: Fields) -> Row:
    """Read the 9 bytes of a row."""
    p, bits, switch = within(section.u8(), 0, 32, "a prefix"), section.u8(), section.u8() == 0
    value, prefix = signed(section.u16(), 16), f"{section.u32():032b}"[::-1][:p]
    must((p if switch else bits) >= 1, "a code has no bits")
    return Row(prefix, 0 if switch else within(bits - p, 0, 16, "a row's width"), value, switch)


def placed(run: Members, name: str) -> list[tuple[int, int]]:
    """Read a list of gaps and numbers, and give each number with its position."""
    rows = run.rows(name, 2)
    must(min(chain(*rows), default=0) >= 0, f"a run's `{name}` are negative")
    return list(zip(accumulate(gap for gap, _ in rows), (n for _, n in rows), strict=True))


def codes(values: list[int], tables: list[list[Row]], run: Members) -> str:
    """Give the bits of "Codes"."""
    choices = deque(placed(run, "choices") if "choices" in run.members else [])
    table = tables[0]
    written: list[str] = []
    position = 0
    while (chosen := choices and choices[0][0] == position) or position < len(values):
        if chosen:
            row = table[within(choices.popleft()[1], 0, len(table) - 1, "a choice's row")]
        else:
            row = shortest_row(table, values[position])
        if row.switch:
            written.append(row.prefix)
            table = tables[within(row.value, 1, len(tables), "the table of a switch") - 1]
        else:
            must(position < len(values), "a choice has no value to write")
            written.append(row.code(values[position]))
            position += 1
    must(not choices, "a choice is passed or never reached")
    return "".join(written)


def shortest_row(table: list[Row], value: int) -> Row:
    """Give the first of the rows that fit a value with the fewest bits."""
    fitting = [row for row in table if row.fits(value)]
    must(fitting, f"no row of a table fits the value {value}")
    return min(fitting, key=lambda row: len(row.prefix) + row.width)


def flagged(run: Members, signals: Samples) -> bytes:
    """Write a run of kind `flagged`, whose first signal is `signals[0]`."""
    bits = run.integer("bits")
    must(bits in (10, 12), "a run's `bits` is unknown")
    results = [
        x + 2 ** (bits - 1) for frame in zip(*leads_of(run, signals), strict=True) for x in frame
    ]
    flags = dict(placed(run, "flags"))
    must(max(flags, default=-1) < len(results), "a flag is past the last sample")
    items, flag = [], 0
    for position, result in enumerate(results):
        flag = within(flags.get(position, flag), 0, 3 if bits == 10 else 15, "a flag")
        items.append(within(result, 0, 2**bits - 1, "a sample in offset binary") + (flag << bits))
    if bits == 10:
        must(len(items) % 4 == 0, "items of 10 bits do not come in fours")
        items = [
            item % 1024 + ((items[at + 3] >> (8 - 4 * k)) % 16 << 10) + (item >> 10 << 14)
            for at in range(0, len(items), 4)
            for k, item in enumerate(items[at : at + 3])
        ]
    return write_items(items, "<u2")
