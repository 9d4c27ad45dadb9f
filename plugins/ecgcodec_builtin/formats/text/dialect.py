"""Work out how a table is written: its separator, decimal mark and first row."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from statistics import pstdev

from ecgcodec.errors import SourceError, UsageError
from ecgcodec_builtin.formats.options import TextOptions

MISSING_WORDS = {"nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "?"}
MISSING_WORDS |= {"inf", "-inf", "+inf"}
BOM = "\xef\xbb\xbf"
_SEPARATORS = {"semicolon": ";", "tab": "\t", "bar": "|", "comma": ",", "space": " "}
_MOST_COLUMNS = 256
_SAMPLE_LINES = 12
_PADDING = " \t\r\n\"'\0\x1a"
_NUMBER = (
    r"(?:[-+]|\xe2\x88\x92)?"
    r"(?:\d+(?:\.\d*|,\d+)?|[.,]\d+|\d{1,3}(?:[.,]\d{3})+(?:[.,]\d+)?)(?:[eE][-+]?\d+)?"
)
_VALUE = re.compile(rf"{_NUMBER}|\[?[-\d/. T]*\d:\d\d[-+\d:.,/ ]*(?:Z|[AP]M|UTC)?\]?")
_DIGIT = re.compile(r"\d")
_LONG_LIST = re.compile(rf"(?:{_NUMBER}([,; \t]) *){{{_MOST_COLUMNS}}}")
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
    return "".join(
        "n" if _VALUE.fullmatch(c) else "e" if not c else "m" if c.lower() in MISSING_WORDS else "w"
        for c in cells_of(line, separator)
    )


def sniff(head: str, whole: bool, options: TextOptions, shown: str) -> Dialect:
    """Judge a file by its first bytes, given as Latin-1. `whole` tells that there are no more."""
    newline = "\r" if head.count("\r", 0, 4096) > 2 * head.count("\n", 0, 4096) else "\n"
    origin = len(BOM) if head.startswith(BOM) else 0
    sample = _sample(head[origin:], newline, whole)
    if not sample or max(map(len, sample)) > 2 * _MOST_COLUMNS:
        listed = (_LONG_LIST.match(head, start) for start, _ in _lines(head, origin, newline, 64))
        if found := next(filter(None, listed), None):
            return Dialect(found[1], "\0", "", 1, 0, found.start())
    if options.separator:
        separator = _SEPARATORS[options.separator]
    else:
        separator = _separator(sample, options)
        if separator == "," and all(_shape(line, " ") == "n" for line in sample[1:-1] or sample):
            separator = _one_column_or_two(head, origin, newline, options, shown)
    shapes = [shape for line in sample if "n" in (shape := _shape(line, separator))]
    if not shapes:
        raise SourceError(f"{shown}: has no rows of numbers near its start; is it a table?")
    usual = Counter(shapes).most_common(1)[0][0]
    columns = max(map(len, shapes))
    if columns > _MOST_COLUMNS:
        raise SourceError(f"{shown}: has {columns} columns; save it with a column for each lead")
    start, doubts = _first_row(head, origin, newline, separator, usual, options)
    group = _group(head[start:], sample, separator, options, shown)
    first = head[start : start + 8192].partition(newline)[0]
    columns = min(max(columns, len(cells_of(first, separator))), _MOST_COLUMNS)
    return Dialect(newline, separator, group, columns, usual.index("n"), start, doubts)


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
    lines = [line for line in lines if _DIGIT.search(line) and not line.startswith("#")]
    plain = [line for line in lines if not re.search(r"[A-Za-z]{2}", line)]
    return (plain or lines)[-_SAMPLE_LINES:]


def _separator(sample: list[str], options: TextOptions) -> str:
    def score(separator: str) -> float:
        shapes = "".join(_shape(line, separator) for line in sample)
        return shapes.count("n") / max(shapes.count("n") + shapes.count("w"), 1)

    best, highest = " ", -1.0
    for separator in _SEPARATORS.values():
        if separator == "," and options.decimal == "comma" and '"' not in "".join(sample):
            continue
        if separator == " " or any(len(cells_of(line, separator)) > 1 for line in sample):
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


def _first_row(
    head: str, origin: int, newline: str, separator: str, usual: str, options: TextOptions
) -> tuple[int, tuple[str, ...]]:
    """Return the offset of the first row of samples, and what is doubtful about it."""
    if options.skip is not None:
        return _lines(head, origin, newline, options.skip + 1)[-1][0], ()
    needed = len(usual.rstrip("ew"))
    rows: list[tuple[int, int, str]] = []
    doubts, start, number = [], origin, 0
    while len(rows) < 3 and start < len(head):
        stop = head.find(newline, start) % (len(head) + 1)
        line, offset = head[start:stop], start
        start, number = stop + 1, number + 1
        if line.startswith("#") and not line.lower().startswith("#n"):
            continue
        shape = _shape(line, separator) if line.strip(_PADDING) else ""
        if not shape.strip("e"):
            continue
        key = usual.index("n")
        words = sum(have == "w" and want == "n" for have, want in zip(shape, usual, strict=False))
        fits = len(shape) >= needed and not words and shape[key:].strip("ew")
        # One faulty cell does not make a row a heading.
        if fits or (shape[key : key + 1] == "n" and (rows or shape.count("n") > words > 0)):
            rows.append((offset, number, line))
        elif rows and rows[0][1] > 1 and len(rows) < 2 and len(usual) == 1:
            doubts.append(f"line {rows.pop()[1]} is taken as part of the heading")
        elif rows:
            break
    if not rows:
        return origin, ()
    cells = cells_of(rows[0][2], separator)
    labels = cells[not cells[0] :]
    if len(rows) > 1 and len(cells) > 1 and labels == [str(n) for n in range(len(labels))]:
        following = cells_of(rows[1][2], separator)
        if len(cells) > 2 or not cells[0] or not all(map(str.isdigit, following)):
            doubts.append(f"line {rows.pop(0)[1]} is taken as the numbers of the columns")
    return rows[0][0], tuple(doubts)


def _group(body: str, sample: list[str], separator: str, options: TextOptions, shown: str) -> str:
    if options.decimal:
        return "," if options.decimal == "point" else "."
    if separator == "," and '"' not in body:
        return ""
    if "," not in body:
        return ""
    if separator == ",":
        body = " ".join(re.findall(r'"([^"\n]*)"', body))
    if "." in body and (both := re.search(r"(?<![\d.,:])\d{1,3}([.,])\d{3}(?!\1)[.,]\d", body)):
        return both[1]
    if re.search(r"\b0,\d|,\d{1,2}\b|,\d{4}|\d{4},", body):
        return ""
    grouped = re.search(r"\d+,\d{3}", body)
    if grouped and any(re.search(r"(?<![\d,])\d{1,3}(?![\d,])", line) for line in sample):
        plain = len(re.findall(r"(?<![\d,])\d{1,3}(?![\d,])", body))
        if plain > body.count(",") / 4:
            raise UsageError(
                f"{shown}: in {grouped[0]!r} the comma may mark decimals or thousands; say which "
                "with --read decimal=comma or --read decimal=point"
            )
    return ""
