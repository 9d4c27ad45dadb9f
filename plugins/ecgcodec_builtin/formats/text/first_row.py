"""Find where the heading of a table ends and its rows start."""

import re

from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.shared.fields import text_of
from ecgcodec_builtin.formats.text.rates import states_rate
from ecgcodec_builtin.formats.text.shapes import PADDING, cells_of, is_missing, lines_of, shape_of

_ALMOST_NUMBER = re.compile(r"^(?:\w+ |\W)?(?:[-\uff0d]\d+|-?\d+[.,\uff0e]\d+)$")
_ENOUGH_LINES = 12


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
    head: str, origin: int, newline: str, separator: str, usual: str, options: TextOptions
) -> tuple[int, tuple[str, ...]]:
    """Return the offset of the first row of samples, and what is doubtful about it."""
    if options.skip is not None:
        return lines_of(head, origin, newline, options.skip + 1)[-1][0], ()
    rows: list[tuple[int, int, str]] = []
    doubted, start, number, shape, previous = [], origin, 0, "", ""
    while len(rows) < 2 and start < len(head):
        stop = head.find(newline, start) % (len(head) + 1)
        line, offset = head[start:stop], start
        start, number = stop + 1, number + 1
        is_remark = line.startswith("#") and not is_missing(cells_of(line[:32], separator)[0])
        # Alone on a line, a pair of quotes is a missing sample.
        is_hole = usual == "n" and line.strip() == '""'
        if is_remark or not (is_hole or line.strip(f"-{PADDING}{separator}")):
            continue
        above, shape = shape, "m" if is_hole else shape_of(line, separator)
        if _is_row(shape, above, usual, separator):
            if not rows and _is_like_row(previous, above, usual, separator):
                doubted.append(number - 1)
            rows.append((offset, number, line))
        elif rows and rows[0][1] > 1 and len(usual) == 1:
            doubted.append(rows.pop()[1])
        elif rows:
            break
        previous = line
    if len(rows) > 1:
        first, second = (cells_of(row[2], separator) for row in rows)
        if first == ["0"] and rows[0][1] == 1 and _all_have_points(head, newline):
            doubt = "line 1 is taken as a sample (if it is pandas' label, give --read skip=1)"
            return origin, (doubt,)
        if _numbers_the_columns(first, second) if rows[0][1] == 1 else _counts_rows(first, second):
            doubted.append(rows.pop(0)[1])
    doubts = (f"line {line} is taken as a heading (if not, give --read skip=N)" for line in doubted)
    return rows[0][0] if rows else origin, tuple(doubts)


def _numbers_the_columns(first: list[str], second: list[str]) -> bool:
    """Tell whether a line is the 0,1,2 that pandas writes above columns without names."""
    labels = first[not first[0] :]
    unlike_next = len(first) > 2 or not first[0] or not all(map(str.isdigit, second))
    return len(first) > 1 and labels == [str(n) for n in range(len(labels))] and unlike_next


def _all_have_points(head: str, newline: str) -> bool:
    """Tell whether every whole line but the first has a decimal point."""
    lines = head.rpartition(newline)[0]
    return lines.count(".") == lines.count(newline) > _ENOUGH_LINES


def _counts_rows(first: list[str], second: list[str]) -> bool:
    """Tell whether a line has no time, and each channel's length, as BIOPAC writes it."""
    lengths = set(filter(None, first))
    one_length = len(lengths) == 1 and re.fullmatch(r"\d{3,}", min(lengths)) is not None
    return one_length and not first[0] and second[0] == "0"
