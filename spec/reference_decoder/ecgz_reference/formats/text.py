"""formats/text.md: "Pages" and "Templates"."""

import re
from collections.abc import Iterator
from itertools import accumulate

from ..fields import Fields
from ..notation import Samples, signed
from ..refusal import must, within
from .layout import encode, read_layout
from .text_styles import Style

ACTION = re.compile(rb"\x01[^\x00-\x04]*\x00|\x02.|.", re.DOTALL)


def rebuild(content: bytes, signals: Samples, changed: bool) -> bytes:
    """Make the file from its part. `changed` is whether there is a history."""
    part = Fields(content, "the part of a text")
    layout = read_layout(part)
    times, newline = layout.list_of("times", int), layout.get("newline", str)
    styles = [
        Style(members, changed and column not in times)
        for column, members in enumerate(layout.list_of("styles", dict))
    ]
    others = [column for column in range(len(styles)) if column not in times]
    must(len(styles) - len(times) == len(others) == len(signals) >= 1, "columns and signals differ")
    must(len(newline) == 1 and newline.isascii(), "`newline` is not one ASCII character")
    commas = layout.get("labelling", list)[:1] == [","]

    file = bytearray(part.take(layout.integer("heading")))
    start = 0
    while part.left:
        rows = within(part.u32(), 0, 2**20 // len(styles), "a page's number of rows")
        template_size = part.u32()
        within(part.u32(), 0, 2**22, "the size of a page's text")
        actions = expand(part.take(template_size), newline.encode())
        columns = {column: read_times(part, rows) for column in times}
        columns |= {c: x[start : start + rows] for c, x in zip(others, signals, strict=True)}
        start += rows
        must(all(len(column) == rows for column in columns.values()), "a signal ends early")
        cells = [(style, columns[c][row]) for row in range(rows) for c, style in enumerate(styles)]
        file += write_page(actions, cells, commas)
    must(all(len(signal) == start for signal in signals), "a signal has samples left over")
    return encode(bytes(file), layout)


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
