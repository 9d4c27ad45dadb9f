"""Find the blocks of a file, each of which is a heading and its rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from ecgcodec.errors import SourceError, UsageError
from ecgcodec.recording import Kind
from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.shared.lazy import lazy_property
from ecgcodec_builtin.formats.text.cell_kernels import WORD
from ecgcodec_builtin.formats.text.dialect import BOM, Dialect, newline_of, sniff
from ecgcodec_builtin.formats.text.first_row import KEY, find_first_row, is_label
from ecgcodec_builtin.formats.text.heading.facts import Heading, kind_by_name, title_of
from ecgcodec_builtin.formats.text.heading.reader import read_heading
from ecgcodec_builtin.formats.text.heading.units import is_unit, split_unit
from ecgcodec_builtin.formats.text.pages import Page, TextFile
from ecgcodec_builtin.formats.text.shapes import cells_of, shape_of

HEAD_BYTES = 1 << 16
_CHUNK_BYTES = 1 << 22
_LONGEST_LINE = 1 << 12
_LINE_KEY = re.compile(r"[^\d,;:=|\t\r\n]*[A-Za-z\x80-\xff][^\d,;:=|\t\r\n]*")
_MOST_KEYS = 64
_ROW_START = re.compile(r"[\"' ]*[-+]?\d")
_LEAST_ROWS = 4


class RepeatedHeadingError(Exception):
    """A table that was taken for one block has a line of a heading among its rows."""


@dataclass(frozen=True)
class Block:
    """A `heading` from the offset `start`, and rows from the offset `body` and from `line`."""

    start: int
    body: int
    stop: int
    line: int
    heading: bytes
    dialect: Dialect

    def read_heading(self, used: int = 0, charset: str = "") -> Heading:
        separator, columns, used = self.labelling(used)
        return read_heading(self.heading, separator[0], columns, used, charset)

    def name_all_but_times(self, heading: Heading, used: int) -> None:
        """Take labels that have no cell for the first column, as R writes them."""
        separator, columns, used = self.labelling(used)
        rest = read_heading(self.heading, separator[0], columns - 1, used - 1, heading.charset)
        if any(kind_by_name(name) is not Kind.UNKNOWN for name in rest.names):
            heading.names[1:], heading.units[1:] = rest.names, rest.units

    def labelling(self, used: int) -> tuple[str, int, int]:
        """Return what reading the heading takes, given the columns up to the last of numbers."""
        return self.dialect.separator, self.dialect.columns, max(used, self.dialect.used)

    @lazy_property
    def keys(self) -> re.Pattern[str]:
        """Matches the start of a line that is like one of this heading's."""
        lines = self.heading.decode("latin-1").removeprefix(BOM).split(self.dialect.newline)
        found = (match[0].rstrip()[:40] for line in lines if (match := _LINE_KEY.match(line)))
        keys = [rf"{re.escape(key)}(?![A-Za-z])" for key in dict.fromkeys(found)][:_MOST_KEYS]
        return re.compile(rf"(?:{BOM})?(?:{'|'.join([*keys, KEY])})")

    def check(self, page: Page) -> None:
        """Raise `RepeatedHeadingError` if a page of this block holds a line of a heading."""
        are_all_rows = len(page.lines) + len(page.blanks) == page.line_count
        if are_all_rows and page.states[self.dialect.key].max(initial=0) < WORD:
            return
        if any(True for _ in _heading_lines(page.text, self)):
            raise RepeatedHeadingError


def first_block(file: TextFile, raw: bytes, options: TextOptions) -> Block:
    """Take a file for one block, given the text of its first `HEAD_BYTES`."""
    head = raw.decode("latin-1")
    stop = _end_of_first_block(head)
    is_whole = stop < len(head) or file.blob.size <= HEAD_BYTES
    dialect = sniff(head[:stop], stop if is_whole else stop + file.blob.size, options, file.shown)
    heading = raw[: dialect.start]
    line = heading.count(dialect.newline.encode()) + 1
    return Block(0, file.size_of(heading), file.blob.size, line, heading, dialect)


def _end_of_first_block(head: str) -> int:
    """Return where the first line comes again below rows, as a later block may be unlike them."""
    origin, newline = len(BOM) * head.startswith(BOM), newline_of(head)
    if key := _LINE_KEY.match(head, origin, origin + 40):
        at = origin
        for _ in range(_MOST_KEYS):
            if (at := head.find(newline + key[0], at + 1)) < 0:
                break
            above = head[max(at - _LONGEST_LINE, 0) : at].rstrip().split(newline)[-_LEAST_ROWS:]
            if all(map(_ROW_START.match, above)):
                return at + 1
    return len(head)


def _is_row(line: str, dialect: Dialect) -> bool:
    shape = shape_of(*dialect.scannable(line))
    return shape[dialect.key : dialect.key + 1] == "n" and (
        shape[0] != "w" or dialect.shape[0] in "we"
    )


def _heading_lines(text: bytes, block: Block) -> Iterator[int]:
    """Yield the offset of each line that is like one of a block's heading, and is no row."""
    newline, data = block.dialect.newline, np.frombuffer(text, np.uint8)
    starts = np.append(0, np.flatnonzero(data[:-1] == ord(newline)) + 1)
    firsts = data[starts] if text else data
    worded = starts[: len(firsts)][(firsts > ord("9")) | np.isin(firsts, list(b"#%\"'/"))]
    for start in worded.tolist():
        line = text[start : start + 256].decode("latin-1").partition(newline)[0]
        if block.keys.match(line):
            if not _is_row(line, block.dialect):
                yield start
        elif _names_columns(line, block.dialect, text[max(start - 3, 0) : start]):
            yield start


def _names_columns(line: str, dialect: Dialect, before: bytes) -> bool:
    """Tell a row of other names from a row of faulty samples, given the bytes `before` it."""
    if dialect.shape[0] == "w":
        return False
    if title_of(line):
        return True
    if line.startswith("#"):
        return False
    if dialect.columns == 1:
        return is_label(line) and not is_unit(line.strip())
    text, separator = dialect.scannable(line)
    cells = list(filter(None, cells_of(text, separator)))
    if shape_of(text, separator).strip("ew") or not 1 < len(cells) == len(set(cells)):
        return False
    is_below_title = dialect.shape[-1] == "n" and before.rstrip()[-1:].isalpha()
    is_set_off = len(cells) == dialect.used and (is_below_title or not before[1:].strip())
    return is_set_off or any(is_label(split_unit(cell)[0]) for cell in cells)


def _headings(file: TextFile, first: Block) -> Iterator[tuple[int, int]]:
    """Yield the offset and line number at which each later heading may start."""
    newline = first.dialect.newline
    start, number, last = first.body, first.line, first.body
    # A heading may hold lines of numbers, such as its count of rows, and may open with them.
    own = first.heading.decode("latin-1").removeprefix(BOM).split(newline)
    numeric = [_is_row(line, first.dialect) for line in own]
    opening = [*numeric, False].index(False)
    while text := file.text(start, start + _CHUNK_BYTES):
        if start + len(text) < file.blob.size:
            text = text[: text.rfind(newline.encode()) + 1] or text
        counted = 0
        for at in _heading_lines(text, first):
            number, counted = number + text.count(newline.encode(), counted, at), at
            # The heading starts below the last row, if there is one since the last such line.
            since = max(start + at - _LONGEST_LINE, last)
            lines = file.text(since, start + at).decode("latin-1").split(newline)[1:-1]
            last = start + at
            found = (n for n in reversed(range(len(lines))) if _is_row(lines[n], first.dialect))
            if len(rows := list(islice(found, sum(numeric) + 1))) > sum(numeric):
                above = lines[rows[opening] + 1 :]
                yield last - sum(len(line) + 1 for line in above), number - len(above)
        number += text.count(newline.encode(), counted)
        start += len(text)


def find_blocks(file: TextFile, options: TextOptions) -> list[Block]:
    """Split a file, whose offsets must count its own bytes, at each heading that has rows."""
    blocks = [first := first_block(file, file.text(0, HEAD_BYTES), options)]
    starts = [*dict(_headings(file, first)).items(), (file.blob.size, 0)]
    options = replace(options, skip=None)
    for (start, line), (stop, _) in pairwise(starts):
        raw = file.text(start, min(start + HEAD_BYTES, stop))
        dialect = _dialect_of(raw.decode("latin-1"), stop - start, blocks[-1].dialect, options)
        if dialect is None or start < blocks[-1].body:
            continue
        heading = raw[: dialect.start]
        if not _repeats_the_names(heading, first) or dialect.shape != blocks[-1].dialect.shape:
            blocks[-1] = replace(blocks[-1], stop=start)
            line += heading.count(dialect.newline.encode())
            blocks.append(Block(start, start + len(heading), first.stop, line, heading, dialect))
    return blocks


def _dialect_of(head: str, size: int, before: Dialect, options: TextOptions) -> Dialect | None:
    """Return the dialect of a later block, or None if it has no rows, as a footer has none."""
    text, separator = before.scannable(head)
    start, problems = find_first_row(
        text, 0, before.newline, separator, before.shape, options, size
    )
    rows = head[start : start + _LONGEST_LINE].split(before.newline, 2)[:2]
    shapes = {shape_of(*before.scannable(row)).rstrip("ew") for row in rows if row}
    if start and {len(shape) for shape in shapes} == {before.used}:
        return replace(before, start=start, problems=problems)
    try:
        dialect = sniff(head, size, options, "")
    except (SourceError, UsageError):
        return None
    has_rows = head.count(dialect.newline, dialect.start) >= _LEAST_ROWS
    is_alike = (dialect.key, dialect.newline) == (before.key, before.newline)
    return dialect if dialect.start and has_rows and is_alike else None


def _repeats_the_names(heading: bytes, first: Block) -> bool:
    """Tell whether a heading is only the row of names again, which is skipped like any line."""
    later, earlier = (
        [
            line
            for line in text.removeprefix(BOM.encode("latin-1")).splitlines()
            if line.strip(b", ")
        ]
        for text in (heading, first.heading)
    )
    stated = [line for line in later if not line.startswith(b"#") or re.search(rb"\d", line)]
    return first.dialect.columns > 1 and stated == earlier[-1:]


def join_blocks(blocks: list[Block]) -> list[list[Block]]:
    """Put each block with those before it, if it goes on with the same signals."""
    tables: list[list[Block]] = []
    model = None
    for block in blocks:
        heading = block.read_heading(charset=model.charset if model else "")
        if model and _goes_on(heading, model) and _is_same_layout(block, tables[-1][0]):
            tables[-1].append(block)
        else:
            tables.append([block])
            model = heading
    return tables


def _is_same_layout(block: Block, first: Block) -> bool:
    ours, theirs = block.dialect, first.dialect
    return (ours.separator, ours.used) == (theirs.separator, theirs.used)


def _goes_on(later: Heading, first: Heading) -> bool:
    """Tell whether all that a later heading says of the signals was said by the first."""
    labels = (
        *zip(later.names, first.names, strict=False),
        *zip(later.units, first.units, strict=False),
    )
    gains = [[gain[:2] for gain in h.calibration.gains] for h in (later, first)]
    return (
        all(ours in ("", theirs) for ours, theirs in labels)
        and later.rate in (None, first.rate)
        and gains[0] in ([], gains[1])
        and later.calibration.baselines in ([], first.calibration.baselines)
    )
