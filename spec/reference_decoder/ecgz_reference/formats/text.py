"""formats/text.md: "Pages", "Templates" and "Version 2"."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from ..fields import Fields, is_list_of
from ..notation import Samples, signed
from ..refusal import must, within
from .layout import Members, encode, read_layout
from .text_styles import Style

ACTION = re.compile(rb"\x01[^\x00-\x04]*\x00|\x02.|.", re.DOTALL)


class Column(NamedTuple):
    """A column of a series. `signal` counts from the part's first."""

    style: Style
    signal: int | None


def rebuild(parts: list[bytes], signals: Samples, changed: bool) -> bytes:
    """Make the file from its parts. `changed` is whether there is a history."""
    file = bytearray()
    for content in parts:
        part = Fields(content, "the part of a text")
        layout = read_layout(part)
        series = read_series(layout, changed)
        numbers = sorted(c.signal for columns in series for c in columns if c.signal is not None)
        count = within(len(numbers), 1, len(signals), "the number of a table's signals")
        must(numbers == list(range(count)), "a table's signals are not numbered from 0, once each")
        file += encode(write_table(part, layout, series, signals[:count]), layout)
        signals = signals[count:]
    must(parts and not signals, "a signal is in no table")
    return bytes(file)


def read_series(layout: Members, changed: bool) -> list[list[Column]]:
    """Give the columns of each series. A layout with `styles` has one series."""
    times = layout.list_of("times", int)
    if "series" in layout.members:
        members = [Members(each) for each in layout.list_of("series", dict)]
        pairs = [(each.list_of("styles", dict), each.get("signals", list)) for each in members]
    else:
        styles = layout.list_of("styles", dict)
        numbers = iter(range(len(styles)))
        pairs = [(styles, [None if c in times else next(numbers) for c in range(len(styles))])]
    must(len({len(row) for pair in pairs for row in pair}) == 1, "the series differ in columns")
    for _, signals in pairs:
        must(is_list_of(signals, int, type(None)), "a series' `signals` are invalid")
        free = {c for c, signal in enumerate(signals) if signal is None}
        must(len(free.intersection(times)) == len(times), "a layout's `times` are invalid")
    return [
        [Column(Style(s, changed and n is not None), n) for s, n in zip(*pair, strict=True)]
        for pair in pairs
    ]


def write_table(
    part: Fields, layout: Members, series: list[list[Column]], signals: Samples
) -> bytes:
    """Write the heading and the pages of a part."""
    newline = layout.get("newline", str)
    must(len(newline) == 1 and newline.isascii(), "`newline` is not one ASCII character")
    commas = layout.get("labelling", list)[:1] == [","]
    stacks = [signal[::-1] for signal in signals]
    text = bytearray(part.take(layout.integer("heading")))
    while part.left:
        rows = within(part.u32(), 0, 2**20 // len(series[0]), "a page's number of rows")
        template_size = part.u32()
        within(part.u32(), 0, 2**22, "the size of a page's text")
        actions = expand(part.take(template_size), newline.encode())
        times = {column: read_times(part, rows) for column in layout.list_of("times", int)}
        planes = part.take(2 * rows) if len(series) > 1 else b""
        cells = []
        for row in range(rows):
            number = int.from_bytes(planes[row::rows], "little")
            columns = series[within(number, 0, len(series) - 1, "a row's series")]
            for c, (style, signal) in enumerate(columns):
                if signal is None:
                    cells.append((style, times[c][row] if c in times else 0))
                else:
                    must(stacks[signal], "a signal ends early")
                    cells.append((style, stacks[signal].pop()))
        text += write_page(actions, cells, commas)
    must(not any(stacks), "a signal has samples left over")
    return bytes(text)


def read_times(part: Fields, rows: int) -> list[int]:
    """Read the eight planes of a column of `times`."""
    planes = part.take(8 * rows)
    differences = (int.from_bytes(planes[row::rows], "little") for row in range(rows))
    return [signed(total, 64) for total in accumulate(differences)]


def expand(template: bytes, newline: bytes) -> Iterator[bytes]:
    """Give the actions of a template, with the last line in place of each 3."""
    last_line: list[bytes] = []
    line: list[bytes] = []
    for action in ACTION.findall(template):
        must(action not in (b"\1", b"\2"), "an action of a template is cut short")
        if action == b"\3":
            must(last_line and not line, "a template repeats a line where it cannot")
            yield from last_line
        else:
            yield action
            line.append(action)
            if action == newline:
                last_line, line = line, []


def write_page(actions: Iterator[bytes], cells: list[tuple[Style, int]], commas: bool) -> bytes:
    """Write the text of a page. `commas` is whether the separator is a comma."""
    text = bytearray()
    used = 0
    for action in actions:
        if action[0] not in (0, 1, 4):
            text.append(action[1] % 16 if action[0] == 2 else action[0])
            continue
        must(used < len(cells), "a template needs more cells than its page has")
        style, d = cells[used]
        used += 1
        if action[0] == 1 and not style.changed:
            text += action[1:-1]
        elif action[0] != 4:
            quote = style.changed and commas and style.mark == ","
            quote = quote and not text.rstrip(b" ").endswith(b'"')
            text += b'"%b"' % style.write(d) if quote else style.write(d)
    must(used == len(cells), "a template leaves cells unused")
    return bytes(text)
