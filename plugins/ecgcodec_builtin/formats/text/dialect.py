"""Work out how a table is written: its separator, decimal mark and first row."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product, zip_longest
from statistics import pstdev

from ecgcodec.errors import SourceError, UsageError
from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.shared.fields import text_of
from ecgcodec_builtin.formats.text.rates import states_rate

MISSING_WORDS = {"nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "?"}
MISSING_WORDS |= {"inf", "-inf", "+inf", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
BOM = "\xef\xbb\xbf"
_SEPARATORS = {"semicolon": ";", "tab": "\t", "bar": "|", "comma": ",", "space": " "}
_MOST_COLUMNS = 256
_SAMPLE_LINES = 12
_PADDING = " \t\r\n\"'\0\x1a"
_NUMBER = (
    r"(?:[-+]|\xe2\x88\x92)?"
    r"(?:\d+(?:\.\d*|,\d+)?|[.,]\d+|\d{1,3}(?:[.,]\d{3})+(?:[.,]\d+)?)(?:[eE][-+]?\d+)?"
)
_DATE = r"(?:\d[-\w/. ]{4,20}|[A-Z][a-z]{2} [\w, ]{4,20})[ T]"
_VALUE = re.compile(rf"{_NUMBER}|\[?(?:{_DATE})?\d+:\d\d[-+\d:.,/ ]*(?:Z|[AP]M|UTC)?\]?")
_GROUPED = re.compile(r"[-+]?\d{1,3}[.,]\d{3}")
_THIN_MARK = re.compile(r"(?<=\d)(?:\xc2?\xa0|\xe2\x80[\x89\x99\xaf])(?=\d{3}(?!\d))")
_BOTH_MARKS = re.compile(r"^[-+]?[1-9]\d{0,2}([.,])\d{3}(?!\1)[.,]\d+\r?$", re.M)
_ALMOST_NUMBER = re.compile(r"^(?:\w+ |\W)?(?:[-\uff0d]\d+|-?\d+[.,\uff0e]\d+)$")
_DIGIT, _LETTERS = re.compile(r"\d"), re.compile(r"[A-Za-z]{2}")
# Each byte can match in one way only, or a long line that is no list would take for ever.
_FIGURES = r"(?:[-+]|\xe2\x88\x92)?[\d.][-+\d.eE{}]*+"
_LONG_LIST = re.compile(
    rf"(?:{_FIGURES.format('')}(,) *+){{{_MOST_COLUMNS}}}"
    rf"|(?:{_FIGURES.format(',')}([; \t]) *+){{{_MOST_COLUMNS}}}"
)
_UNIT_LINE = re.compile(r"[,;:=\t] *\"?(?:m|u|\xc2?\xb5|\xce\xbc)V\"?\s*$", re.M)


@dataclass(frozen=True)
class Dialect:
    """`group` is the thousands mark, if there is one; any other point or comma is decimal.

    `start` is the first row's offset. A list on one line has its separator as `newline`.
    """

    newline: str
    separator: str
    group: str
    columns: int
    key: int
    start: int
    doubts: tuple[str, ...] = ()


def cells_of(line: str, separator: str) -> list[str]:
    """Split a line, and trim its cells of blanks and quotes."""
    if '"' not in line:
        cells = line.split() if separator == " " else line.split(separator)
    elif separator == " ":
        cells = re.findall(r'(?:"[^"]*"?|[^\s"])+', line)
    else:
        mark = re.escape(separator)
        cells = re.findall(rf'((?:"[^"]*"?|[^"{mark}])*)(?:{mark}|$)', line + separator)[:-1]
    return [cell.strip(_PADDING) for cell in cells]


def _shape(line: str, separator: str) -> str:
    """Return a letter for each cell: a (n)umber, (m)issing, (e)mpty or a (w)ord."""
    return "".join(["n" if c.isdecimal() else _letter(c) for c in cells_of(line, separator)])


def _letter(cell: str) -> str:
    if not cell:
        return "e"
    return "n" if _VALUE.fullmatch(cell) else "m" if _is_missing(cell) else "w"


def _is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS


def sniff(head: str, whole: bool, options: TextOptions, shown: str) -> Dialect:
    """Judge a file by its first bytes, given as Latin-1. `whole` tells that there are no more."""
    newline = "\r" if head.count("\r", 0, 4096) > 2 * head.count("\n", 0, 4096) else "\n"
    origin = len(BOM) if head.startswith(BOM) else 0
    head = head if head.isascii() else _without_thin_marks(head)
    sample = _sample(head[origin:], newline, whole)
    if not sample or max(map(len, sample)) > 2 * _MOST_COLUMNS:
        listed = (_LONG_LIST.match(head, start) for start, _ in _lines(head, origin, newline, 64))
        if found := next(filter(None, listed), None):
            return Dialect(found[1] or found[2], "\0", "", 1, 0, found.start())
    shapes_by = cache(lambda separator: [_shape(line, separator) for line in sample])
    if options.separator:
        separator = _SEPARATORS[options.separator]
    else:
        separator = _separator(sample, shapes_by, options)
        if separator == "," and all(_shape(line, " ") == "n" for line in sample[1:-1] or sample):
            separator = _one_column_or_two(head, origin, newline, options, shown)
    shapes = [shape for shape in shapes_by(separator) if "n" in shape]
    if not shapes:
        raise SourceError(f"{shown}: has no rows of numbers near its start; is it a table?")
    usual = Counter(shapes).most_common(1)[0][0]
    columns = max(map(len, shapes))
    if columns > _MOST_COLUMNS:
        raise SourceError(f"{shown}: has {columns} columns; save it with a column for each lead")
    start, doubts = _first_row(head, origin, newline, separator, usual, options)
    group, unsure = _group(head[start:], newline, separator, options, shown)
    first = head[start : start + 8192].partition(newline)[0]
    columns = min(max(columns, len(cells_of(first, separator))), _MOST_COLUMNS)
    return Dialect(newline, separator, group, columns, usual.index("n"), start, (*doubts, *unsure))


def _without_thin_marks(head: str) -> str:
    """Write numbers in ASCII with the same offsets, for judging their shape and not their value."""
    head = _THIN_MARK.sub(lambda mark: "0" * len(mark[0]), head)
    return head.replace("\xe2\x80\x8e-", "   -")


def _lines(head: str, start: int, newline: str, most: int) -> list[tuple[int, str]]:
    found = []
    for line in head[start:].split(newline, most)[:most]:
        found.append((start, line))
        start += len(line) + 1
    return found


def _sample(head: str, newline: str, whole: bool) -> list[str]:
    """Return late lines with digits, which are the least likely to be part of a heading."""
    lines = head.rsplit(newline, 8 * _SAMPLE_LINES)
    lines = lines[len(lines) > 8 * _SAMPLE_LINES : None if whole else -1]
    every, plain = [], []
    for line in reversed(lines):
        if _DIGIT.search(line) and not line.startswith("#"):
            every.append(line)
            if not _LETTERS.search(line):
                plain.append(line)
        if len(plain) == len(every) == _SAMPLE_LINES:
            break
    return (plain if 4 * len(plain) > len(every) else every)[_SAMPLE_LINES - 1 :: -1]


def _separator(
    sample: list[str], shapes_by: Callable[[str], list[str]], options: TextOptions
) -> str:
    def score(separator: str) -> float:
        shapes = "".join(shapes_by(separator))
        return shapes.count("n") / max(shapes.count("n") + shapes.count("w"), 1)

    best, highest = " ", -1.0
    for separator in _SEPARATORS.values():
        if separator == "," and options.decimal == "comma" and '"' not in "".join(sample):
            continue
        if separator == " " or any(
            separator in line and len(cells_of(line, separator)) > 1 for line in sample
        ):
            if (found := score(separator)) > highest:
                best, highest = separator, found
            if found == 1:
                break
    return best


def _one_column_or_two(
    head: str, origin: int, newline: str, options: TextOptions, shown: str
) -> str:
    """Tell whether rows such as -160,933 are two integers or one decimal. Return the separator."""
    start, _ = _first_row(head, origin, newline, " ", "n", options)
    heading, body = head[origin:start], head[start:]
    # Where only the peaks have two marks, as in 1.254,348, the first sets off thousands.
    if (both := _BOTH_MARKS.search(body)) and 2 * body.count(both[1]) < body.count(newline):
        body = body.replace(both[1], "")
        if "," not in body:
            return " "
    if options.decimal or re.search(r"\d,[-+ ]|\d\.\d|\d,\d+,\d", body):
        return ","
    pairs = re.findall(r"(\d*),(\d+)", body[:16384])
    if re.search(r"-0,|,0\d", body) or _UNIT_LINE.search(heading) or '"' in body[:2]:
        return " "
    names = cells_of(heading.rstrip().rpartition(newline)[2], ",")
    if len(names) == 2 and names[1] and not names[1][0].isdigit():
        return ","
    first, second = ([int(pair[n][:18] or 0) for pair in pairs] for n in (0, 1))
    if len(set(first)) > 8:
        # The digits after a decimal comma are noise, where a lead is smooth.
        counts_up = all(b > a for a, b in pairwise(first))
        jumps = sum(abs(b - a) for a, b in pairwise(second)) / len(second)
        if counts_up or jumps <= pstdev(second) / 2:
            return ","
    if len(names) == 1 and names[0]:
        return " "
    raise UsageError(
        f"{shown}: line {heading.count(newline) + 1}, {body.split(newline, 1)[0].strip()!r}, may "
        "be two columns or one with a decimal comma; say which with --read separator=comma or "
        "--read decimal=comma"
    )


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
    if len(shape) == len(usual) > 2 and shape.count("n") > 1:
        return True
    raw = cells_of(line, separator) if len(usual) > 1 else [line]
    cells = [text_of(cell.encode("latin-1")) for cell in raw]
    if len(cells) != len(usual) or not all(cell[-1:].isdigit() for cell in cells):
        return False
    return any(map(_ALMOST_NUMBER.search, cells)) and not states_rate(line)


def _first_row(
    head: str, origin: int, newline: str, separator: str, usual: str, options: TextOptions
) -> tuple[int, tuple[str, ...]]:
    """Return the offset of the first row of samples, and what is doubtful about it."""
    if options.skip is not None:
        return _lines(head, origin, newline, options.skip + 1)[-1][0], ()
    rows: list[tuple[int, int, str]] = []
    doubted, start, number, shape, previous = [], origin, 0, "", ""
    while len(rows) < 2 and start < len(head):
        stop = head.find(newline, start) % (len(head) + 1)
        line, offset = head[start:stop], start
        start, number = stop + 1, number + 1
        is_remark = line.startswith("#") and not _is_missing(cells_of(line[:32], separator)[0])
        # Alone on a line, a pair of quotes is a missing sample.
        is_hole = usual == "n" and line.strip() == '""'
        if is_remark or not (is_hole or line.strip(f"-{_PADDING}{separator}")):
            continue
        above, shape = shape, "m" if is_hole else _shape(line, separator)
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
    return lines.count(".") == lines.count(newline) > _SAMPLE_LINES


def _counts_rows(first: list[str], second: list[str]) -> bool:
    """Tell whether a line has no time, and each channel's length, as BIOPAC writes it."""
    lengths = set(filter(None, first))
    one_length = len(lengths) == 1 and re.fullmatch(r"\d{3,}", min(lengths)) is not None
    return one_length and not first[0] and second[0] == "0"


def _group(
    body: str, newline: str, separator: str, options: TextOptions, shown: str
) -> tuple[str, list[str]]:
    """Return the thousands mark, if there is one, and what is doubtful about it."""
    if options.decimal:
        return "," if options.decimal == "point" else ".", []
    if separator == "," and '"' not in body:
        return "", []
    if separator == ",":
        body = re.sub(r'("[^"\n]*")|,', lambda found: found[1] or ";", body)
        separator = ";"
    marks = [mark for mark in ",." if mark in body]
    both = len(marks) == 2 and re.search(r"(?<![\d.,:])\d{1,3}([.,])\d{3}(?!\1)[.,]\d", body)
    if both:
        return both[1], []
    marks = [
        m for m in marks if not re.search(rf"[{m}](?:(?<=\b0.)|(?<=\d{{4}}.)|(?!\d{{3}}\b))", body)
    ]
    if not marks:
        return "", []
    # A column of 998 and 1,002 has no decimals.
    rows = (cells_of(line, separator) for line in body.split(newline))
    doubts = []
    for column, mark in product(zip_longest(*rows, fillvalue=""), marks):
        grouped = [cell for cell in column if mark in cell and ":" not in cell]
        plain = sum(cell.lstrip("-").isdigit() for cell in column)
        if grouped and plain > len(grouped) / 4:
            raise UsageError(
                f"{shown}: in {grouped[0]!r} the mark may set off decimals or thousands; say which "
                "is the decimal mark with --read decimal=comma or --read decimal=point"
            )
        # No number anywhere shows that the mark is decimal, as 0,125 or 1,5 would.
        for cell in filter(_GROUPED.fullmatch, grouped[:1]):
            other = "point" if mark == "," else "comma"
            doubts.append(
                f"the mark in {cell!r} is taken as decimal (if it sets off thousands, give "
                f"--read decimal={other})"
            )
    return "", doubts[:1]
