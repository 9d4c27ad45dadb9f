"""Find where the heading of a table ends and its rows start."""

import re
from itertools import pairwise
from typing import NamedTuple

from ecgcodec.recording import Kind
from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.shared.fields import number_of, text_of
from ecgcodec_builtin.formats.text.heading.facts import kind_by_name
from ecgcodec_builtin.formats.text.heading.rates import states_rate
from ecgcodec_builtin.formats.text.heading.stamps import stamp_in, unix_ticks
from ecgcodec_builtin.formats.text.heading.units import is_unit
from ecgcodec_builtin.formats.text.shapes import PADDING, cells_of, is_missing, lines_of, shape_of

_ALMOST_NUMBER = re.compile(r"^(?:\w+ |\W)?(?:[-\uff0d]\d+|-?\d+[.,\uff0e]\d+)$")
_ENOUGH_LINES = 12
# What starts a line of a heading that may have a number for each column.
KEY = (
    r"(?:[A-Za-z][A-Za-z ]{0,30}[=:]|(?i:gain|scal(?:e|ing)|offset|baseline|resolution|range|length"
    r"|count|sampl(?:es|e[ _]|ing)|(?:rate|fs|frequency|interval)\b))"
)
_KEYED = re.compile(rf"[\"' ]*{KEY}")
_WHOLE = re.compile(r"[1-9]\d{0,18}(?:[.,]0+)?")
_DECIMAL = re.compile(r"[-+]?\d{1,30}\.?\d*(?:[eE][-+]?\d\d?)?")
_MOST_NUMERIC_LINES = 4
_NEAR_ROWS, _FAR_ROWS = 16, 400
_LEAST_COUNT = 10


class _Line(NamedTuple):
    offset: int
    number: int
    text: str


def _is_row(shape: str, above: str, usual: str, separator: str) -> bool:
    """Tell whether a line is the first row, by its shape, the previous line's and the usual one."""
    key, used = usual.index("n"), shape.rstrip("e")
    words = sum(have == "w" and want == "n" for have, want in zip(shape, usual, strict=False))
    if len(shape) < len(usual.rstrip("ew")) or (separator == " " and "w" in used[len(usual) :]):
        return False
    if not words:
        return bool(shape[key:].strip("ew"))
    # One faulty cell does not make a row a heading, least of all below the columns' names.
    below_names = len(above) == len(shape) and "n" not in above
    return words == 1 and (shape[key] == "n" or (below_names and shape.count("n") > 1))


def _is_like_row(line: str, shape: str, usual: str, separator: str) -> bool:
    """Tell whether the last line of a heading may be a row of faulty numbers."""
    if not line or (len(shape) == len(usual) > 2 and shape.count("n") > 1):
        return bool(line)
    raw = cells_of(line, separator) if len(usual) > 1 else [line]
    cells = [text_of(cell.encode("latin-1")) for cell in raw]
    if len(cells) != len(usual) or not all(cell[-1:].isdigit() for cell in cells):
        return False
    return any(map(_ALMOST_NUMBER.search, cells)) and not states_rate(line)


def find_first_row(
    head: str,
    origin: int,
    newline: str,
    separator: str,
    usual: str,
    options: TextOptions,
    size: int,
) -> tuple[int, tuple[str, ...]]:
    """Return the offset of the first row of samples in a text of `size` bytes, and any doubts."""
    if options.skip is not None:
        return lines_of(head, origin, newline, options.skip + 1)[-1][0], ()
    rows, doubted = _first_run(head, origin, newline, separator, usual)
    problems = []
    if len(rows) > 1:
        cells = [cells_of(row.text, separator) for row in rows]
        if cells[0] == ["0"] and rows[0].number == 1 and _all_have_points(head, newline):
            problem = "line 1 is taken as a sample (if it is pandas' label, give --read skip=1)"
            return origin, (problem,)
        if known := _known_preamble(head, rows, cells, newline, size):
            del rows[:known]
        elif rows[0].number == 1 and _numbers_the_columns(*cells[:2]):
            doubted.append(rows.pop(0).number)
        elif apart := _lines_apart(head, rows, cells, newline, separator):
            # Among bare whole numbers, an outlier may as well be a converter that starts up.
            if rows[0].number > 1 or not all(c.lstrip("-").isdigit() for c in cells[-1] if c):
                doubted += [row.number for row in rows[:apart]]
                del rows[:apart]
            else:
                problems.append(
                    f"line {rows[0].number} is unlike the rest, but is taken as a sample (if it is "
                    f"a heading, give --read skip={rows[apart - 1].number})"
                )
    problems += [f"line {n} is taken as a heading (if not, give --read skip=N)" for n in doubted]
    return rows[0].offset if rows else origin, tuple(problems)


def _first_run(
    head: str, start: int, newline: str, separator: str, usual: str
) -> tuple[list[_Line], list[int]]:
    """Return the first lines that look like rows, and the numbers of doubtful lines before them."""
    rows: list[_Line] = []
    doubted, number, shape, previous = [], 0, "", ""
    are_whole = True
    wanted = 3
    while len(rows) < wanted and start < len(head):
        stop = head.find(newline, start) % (len(head) + 1)
        line, offset = head[start:stop], start
        start, number = stop + 1, number + 1
        is_remark = line.startswith("#") and not is_missing(cells_of(line[:32], separator)[0])
        # Alone on a line, a pair of quotes is a missing sample.
        is_hole = usual == "n" and line.strip() == '""'
        if is_remark or not (is_hole or line.strip(f"-{PADDING}{separator}")):
            continue
        above, shape = shape, "m" if is_hole else shape_of(line, separator)
        is_keyed = shape[:1] == "w" != usual[0] and _KEYED.match(line)
        is_wordy = not rows and shape[:1] == "w" and "n" not in shape
        is_units = is_wordy and is_unit(cells_of(line, separator)[0])
        if not (is_keyed or is_units) and _is_row(shape, above, usual, separator):
            if not rows and _is_like_row(previous, above, usual, separator):
                doubted.append(number - 1)
            rows.append(_Line(offset, number, line))
            are_whole = are_whole and _are_whole(cells_of(line, separator))
            # Two rows show whether the whole numbers above them are samples.
            wanted = max(min(len(rows), _MOST_NUMERIC_LINES) + 2, 3) if are_whole else wanted
        elif rows:
            # Numbers above more of the heading are counts, rates or gains.
            is_lone = len(rows) == 1 and (len(usual) > 1 or rows[0].number > 1)
            is_heading = is_keyed or "n" not in shape
            if len(usual) == 1 and not is_lone:
                is_heading = is_keyed or _is_label(line)
            if len(rows) > _MOST_NUMERIC_LINES or not (is_heading and (are_whole or is_lone)):
                break
            doubted += [row.number for row in rows]
            rows, are_whole = [], True
        previous = "" if is_keyed else line
    return rows, doubted


def _is_label(line: str) -> bool:
    """Tell whether a line in a single column is a name, unit or rate, and no faulty sample."""
    word = text_of(line.encode("latin-1"))
    return kind_by_name(word) is not Kind.UNKNOWN or is_unit(word) or states_rate(word)


def _are_whole(cells: list[str]) -> bool:
    return any(cells) and all(_WHOLE.fullmatch(cell) for cell in cells if cell)


def _known_preamble(
    head: str, rows: list[_Line], cells: list[list[str]], newline: str, size: int
) -> int:
    """Return how many lines of numbers are surely a heading."""
    first, second, *later = (list(filter(None, row)) for row in cells)
    # Empatica writes each column's start, and then its rate.
    is_start = len(set(first)) == len(set(second)) == 1 and _is_moment(first[0])
    if is_start and len(first) == len(second) and later and not _is_moment(second[0]):
        return 2
    for count, row in enumerate(cells[:-1], 1):
        if size > len(head) or not _are_whole(row):
            break
        length = max(int(re.split("[.,]", cell)[0]) for cell in row if cell)
        if _LEAST_COUNT <= length == head.rstrip().count(newline, rows[count].offset) + 1:
            # A sample may equal the count by chance, but is then like the next one.
            below = (number_of(b) for a, b in zip(row, cells[count], strict=False) if a)
            if all(value is None or not 0.8 < value / length < 1.25 for value in below):
                return count
    # BIOPAC's counts are known by their place, even in a file that is long or cut short.
    above = head[: rows[0].offset]
    is_biopac = "/sample" in above and _are_whole(cells[0]) and max(map(len, first)) > 2
    return int(is_biopac and (not cells[0][0] or bool(re.search(r"\bCH\d+\W*$", above[-64:]))))


def _is_moment(cell: str) -> bool:
    is_unix = len(cell) > 9 and unix_ticks(float(number_of(cell) or 0)) is not None
    return is_unix or bool(stamp_in(cell))


def _lines_apart(
    head: str, rows: list[_Line], cells: list[list[str]], newline: str, separator: str
) -> int:
    """Return how many lines of whole numbers end in a step that no signal below comes near."""
    whole = next((n for n, row in enumerate(cells[:-2]) if not _are_whole(row)), len(cells) - 2)
    for count in range(whole, 0, -1):
        last = cells[count - 1]
        if not _is_step(last, cells[count : count + 2], 4):
            continue
        start = rows[count].offset
        lines = head[start : start + 64 * _FAR_ROWS].split(newline, _FAR_ROWS)[:-1]
        near = [cells_of(line, separator) for line in lines[:_NEAR_ROWS]]
        if len(near) < _NEAR_ROWS or not _is_step(last, near, 4):
            continue
        is_uniform = len(filled := list(filter(None, last))) > 1 and len(set(filled)) == 1
        if is_uniform or _is_step(last, [cells_of(line, separator) for line in lines], 2):
            return count
    return 0


def _is_step(row: list[str], below: list[list[str]], factor: int) -> bool:
    """Tell whether each number of a row is `factor` times as far from the next as any later one."""
    compared = False
    for column, cell in enumerate(row):
        words = (cells[column].replace(",", ".") for cells in (row, *below) if column < len(cells))
        values = [float(word) for word in words if cell and _DECIMAL.fullmatch(word)]
        steps = [abs(b - a) for a, b in pairwise(values)]
        if len(steps) > 1:
            if steps[0] <= max(factor * max(steps[1:]), _LEAST_COUNT):
                return False
            compared = True
    return compared


def _numbers_the_columns(first: list[str], second: list[str]) -> bool:
    """Tell whether a line is the 0,1,2 that pandas writes above columns without names."""
    labels = first[not first[0] :]
    unlike_next = len(first) > 2 or not first[0] or not all(map(str.isdigit, second))
    return len(first) > 1 and labels == [str(n) for n in range(len(labels))] and unlike_next


def _all_have_points(head: str, newline: str) -> bool:
    """Tell whether every whole line but the first has a decimal point."""
    lines = head.rpartition(newline)[0]
    return lines.count(".") == lines.count(newline) > _ENOUGH_LINES
