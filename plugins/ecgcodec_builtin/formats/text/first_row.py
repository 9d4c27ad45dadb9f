"""Find where the heading of a table ends and its rows start."""

import re
from itertools import pairwise, takewhile
from typing import NamedTuple

from ecgcodec.recording import Kind
from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.shared.fields import number_of, text_of
from ecgcodec_builtin.formats.text.heading.facts import kind_by_name
from ecgcodec_builtin.formats.text.heading.rates import states_rate
from ecgcodec_builtin.formats.text.heading.stamps import stamp_in, unix_ticks
from ecgcodec_builtin.formats.text.heading.units import is_unit, split_unit
from ecgcodec_builtin.formats.text.shapes import PADDING, cells_of, is_missing, lines_of, shape_of

_ALMOST_NUMBER = re.compile(r"^(?:\w+ |\W)?(?:[-\uff0d]\d+|-?\d+[.,\uff0e]\d+)$")
_ENOUGH_LINES = 12
# What starts a line of a heading that may have a number for each column.
KEY = (
    r"(?:[A-Za-z][A-Za-z ]{0,30}[=:]|(?i:gain|scal(?:e|ing)|offset|baseline|resolution|range|length"
    r"|count|sampl(?:es|e[ _]|ing)|(?:rate|fs|frequency|interval|m(?:in|ax)(?:imum)?|zero|bits"
    r"|points|hz|mean|trial|block|segment|sweep)\b))"
)
_KEYED = re.compile(rf"[\"' ]*{KEY}")
_WHOLE = re.compile(r"[1-9]\d{0,18}(?:[.,]0+)?")
_FRACTION = re.compile(r"\d*[.,]0*[1-9]\d*(?:[eE][-+]?\d+)?")
_DECIMAL = re.compile(r"[-+]?\d{1,30}\.?\d*(?:[eE][-+]?\d\d?)?")
_WORD = re.compile(r"[^\W\d]\D*")
_MOST_NUMERIC_LINES = 4
# A table of settings has a row for each channel at most.
_MOST_SETTINGS = 32
_LEAD_WORD = re.compile(r"[IiVv]|[Ee][CcKk][Gg]")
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
    if rows and (names := _names_below(head, rows[0], newline, separator)):
        problems.append(
            f"the lines down to {names.number} are taken as a heading (if not, give --read skip=N)"
        )
        rows, doubted = _first_run(head, names.offset, newline, separator, usual, names.number - 1)
    if len(rows) > 1:
        cells = [cells_of(row.text, separator) for row in rows]
        if cells[0] == ["0"] and rows[0].number == 1 and _all_have_points(head, newline):
            problem = "line 1 is taken as a sample (if it is pandas' label, give --read skip=1)"
            return origin, (problem,)
        known = _known_preamble(head, rows, cells, newline, size)
        if count := known or _likely_preamble(head, rows, cells, newline):
            is_sure = known == 1 or _is_uniform(cells[count - 1]) or _is_moment(cells[0][0])
            doubted += [] if known and is_sure else [row.number for row in rows[:count]]
            del rows[:count], cells[:count]
        if not known and (apart := _lines_apart(head, rows, cells, newline, separator)):
            # Among numbers of its own form, an outlier may as well be a converter that starts up.
            is_bare = rows[0].number == 1 and all(c.lstrip("-").isdigit() for c in cells[-1] if c)
            if not is_bare and (_are_whole(last := cells[apart - 1]) or _is_uniform(last)):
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
    head: str, start: int, newline: str, separator: str, usual: str, number: int = 0
) -> tuple[list[_Line], list[int]]:
    """Return the first lines that look like rows, and the numbers of doubtful lines before them."""
    rows: list[_Line] = []
    doubted, shape, previous = [], "", ""
    are_whole = True
    # Two rows show whether the numbers above them are samples.
    while len(rows) < _MOST_NUMERIC_LINES + 2 and start < len(head):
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
        if is_keyed and usual[0] == "e" and shape[1:] == usual[1:]:
            doubted.append(number)  # The word may as well be a marker.
        is_wordy = not rows and shape[:1] == "w" and "n" not in shape
        is_units = is_wordy and is_unit(cells_of(line, separator)[0])
        is_alike = bool(rows) and shape == above
        if not (is_keyed or is_units) and (is_alike or _is_row(shape, above, usual, separator)):
            if not rows and _is_like_row(previous, above, usual, separator):
                doubted.append(number - 1)
            rows.append(_Line(offset, number, line))
            are_whole = are_whole and _are_whole(cells_of(line, separator))
        elif rows:
            # Numbers above more of the heading are counts, rates or gains.
            is_lone = len(rows) == 1 and (len(usual) > 1 or rows[0].number > 1)
            is_heading = is_keyed or "n" not in shape
            if len(usual) == 1 and not is_lone:
                is_heading = is_keyed or is_label(line)
            is_sure = are_whole or is_lone or any(map(is_label, cells_of(line, separator)))
            if len(rows) > _MOST_NUMERIC_LINES or not (is_heading and is_sure):
                break
            doubted += [row.number for row in rows]
            rows, are_whole = [], True
        previous = "" if is_keyed else line
    return rows, doubted


def is_label(cell: str) -> bool:
    """Tell whether a cell is a name, unit or rate, and no faulty sample."""
    word = text_of(cell.encode("latin-1")).strip("[]")
    is_known = kind_by_name(word) is not Kind.UNKNOWN or is_unit(word) or states_rate(word)
    return is_known and not is_missing(word)


def _names_below(head: str, first: _Line, newline: str, separator: str) -> _Line | None:
    """Return the row of the leads' names, if it is below the first numbers. Those are settings."""

    def names_leads(line: str) -> bool:
        cells = cells_of(line, separator) if _LEAD_WORD.search(line) else []
        is_named = any(kind_by_name(split_unit(cell)[0]) is Kind.ECG for cell in cells)
        return is_named and len(cells) > 1 and "n" not in shape_of(line, separator)

    below = lines_of(head[: first.offset + 4096], first.offset, newline, _MOST_SETTINGS)
    for number, (offset, line) in enumerate(below[:-2], first.number):
        if names_leads(line):
            above = head[: first.offset].split(newline)
            return None if any(map(names_leads, above)) else _Line(offset, number, line)
    return None


def _likely_preamble(head: str, rows: list[_Line], cells: list[list[str]], newline: str) -> int:
    """Return how many lines of numbers are a heading by their form, if not for sure."""
    if rows[0].number == 1:
        return _keyed_lines(cells) or _numbers_the_columns(*cells[:2])
    return _keyed_lines(cells) or _has_the_only_fractions(head, rows, cells[0], newline)


def _has_the_only_fractions(head: str, rows: list[_Line], first: list[str], newline: str) -> bool:
    """Tell whether a line is such as the gains above a table of counts."""
    if not any(first) or not all(_FRACTION.fullmatch(cell) for cell in first if cell):
        return False
    mark = "." if "." in "".join(first) else ","
    return head.find(mark, rows[1].offset) < 0 and head.count(newline, rows[1].offset) > _NEAR_ROWS


def _keyed_lines(cells: list[list[str]]) -> int:
    """Return how many lines start with a word of their own, above a column that rises."""
    firsts = [row[0] for row in cells]
    count = len(
        list(takewhile(lambda cell: _WORD.fullmatch(cell) and not is_missing(cell), firsts))
    )
    below = [number_of(cell) for cell in firsts[count:]] if count else []
    times = [number for number in below if number is not None]
    return count if len(times) == len(below) > 2 and times == sorted(set(times)) else 0


def _is_uniform(cells: list[str]) -> bool:
    return len(filled := list(filter(None, cells))) > 1 and len(set(filled)) == 1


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
    for count, row in enumerate(cells[:-1] if size <= len(head) else (), 1):
        # A column of times has no count, but may have a key or a 0 in its place.
        row = [cell * bool(n or _WHOLE.fullmatch(cell)) for n, cell in enumerate(row)]
        is_preamble = all(map(_are_whole, cells[:count])) or _is_uniform(row)
        if not (is_preamble and _are_whole(row)):
            continue
        length = max(int(re.split("[.,]", cell)[0]) for cell in row if cell)
        if _LEAST_COUNT <= length == head.rstrip().count(newline, rows[count].offset) + 1:
            # A sample may equal the count by chance, but is then like the next one.
            pairs = zip(row, cells[count], strict=False)
            below = (number_of(b) for a, b in pairs if number_of(a) == length)
            if any(value is None or not 0.8 < value / length < 1.25 for value in below):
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
    """Return how many lines end in a step that no signal below comes near: one, or whole ones."""
    whole = next((n for n, row in enumerate(cells[:-2]) if not _are_whole(row)), len(cells) - 2)
    for count in range(max(len(cells) - 2, len(cells) > 1), 0, -1):
        last = cells[count - 1]
        is_counts = count <= max(whole, 1) or (_is_uniform(last) and _are_whole(last))
        if not (is_counts and _is_step(last, cells[count : count + 2], 4)):
            continue
        start = rows[count].offset
        lines = head[start : start + 64 * _FAR_ROWS].split(newline, _FAR_ROWS)[:-1]
        near = [cells_of(line, separator) for line in lines[:_NEAR_ROWS]]
        if len(near) < _NEAR_ROWS or not _is_step(last, near, 4):
            continue
        if _is_uniform(last) or _is_step(last, [cells_of(line, separator) for line in lines], 2):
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
