"""Work out how a table is written: its separator, decimal mark and first row."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, product, zip_longest
from statistics import pstdev

from ecgcodec.errors import SourceError, UsageError
from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.text.first_row import find_first_row
from ecgcodec_builtin.formats.text.shapes import cells_of, lines_of, shape_of

BOM = "\xef\xbb\xbf"
_SEPARATORS = {"semicolon": ";", "tab": "\t", "bar": "|", "comma": ",", "space": " "}
SPACED_COMMA = ", "
_MOST_COLUMNS = 256
_SAMPLE_LINES = 12
_GROUPED = re.compile(r"[-+]?\d{1,3}[.,]\d{3}")
# No-break spaces in UTF-8 and Latin-1, a thin space, a curled apostrophe, a narrow no-break space.
# These patterns start with a literal, which the search finds many times as fast as a digit.
_THIN_MARKS = {
    mark: re.compile(rf"{mark}(?<=\d{mark})(?=\d{{3}}(?!\d))")
    for mark in ("\xc2\xa0", "\xa0", "\xe2\x80\x89", "\xe2\x80\x99", "\xe2\x80\xaf")
}
_SEPARATING_COMMA = re.compile(r",(?<=\d,)(?:[-+ ]|\d++,\d)")
_DECIMAL_POINT = re.compile(r"\.(?<=\d\.)\d")
_BOTH_MARKS = re.compile(r"^[-+]?[1-9]\d{0,2}([.,])\d{3}(?!\1)[.,]\d+\r?$", re.M)
_TIGHT_COMMA = re.compile(r",(?<=\d,)\d")
_NO_DECIMAL_COMMA = re.compile(r"[,.](?<=\d.)\d++,\S|,(?<=\d,)(?:[-+]|\d++\.\d)")
_SURE_DECIMAL_COMMA = re.compile(r"-0,\d|\d,0\d")
_COMMA_PAIRS = re.compile(r"(?:-?(?:0|[1-9]\d*+),\d++(?:,\s*+|\s*+$)){2,}")
_DIGIT, _LETTERS = re.compile(r"\d"), re.compile(r"[A-Za-z]{2}")
# Each byte can match in one way only, or a long line that is no list would take for ever.
_FIGURES = r"(?:[-+]|\xe2\x88\x92)?[\d.][-+\d.eE{}]*+"
_LONG_LIST = re.compile(
    rf"(?:{_FIGURES.format('')}(,) *+){{{_MOST_COLUMNS}}}"
    rf"|(?:{_FIGURES.format(',')}([; \t]) *+){{{_MOST_COLUMNS}}}"
)
_TIME_LAST = re.compile(r'^[^\r\n,;\t]{1,40}([,;\t])"?time.{0,40}\n[-+]?\d', re.I | re.M)
_UNIT_LINE = re.compile(r"[,;:=\t] *\"?(?:m|u|\xc2?\xb5|\xce\xbc)V\"?\s*$", re.M)


@dataclass(frozen=True)
class Dialect:
    """`group` is the thousands mark, if there is one; any other point or comma is decimal.

    `start` is the first row's offset, and `shape` that of most rows. A list on one line has its
    separator as `newline`. The separator ", " stands between numbers with decimal commas.
    """

    newline: str
    separator: str
    group: str
    columns: int
    shape: str
    start: int
    problems: tuple[str, ...] = ()

    @property
    def key(self) -> int:
        """The first column with a number in most rows, by which a line is known to be a row."""
        return self.shape.index("n")

    @property
    def used(self) -> int:
        """The number of columns up to the last of numbers, in most rows."""
        return len(self.shape.rstrip("ew"))

    def scannable(self, text: str) -> tuple[str, str]:
        """Return a text with the same offsets, and the one character that parts its cells."""
        if self.separator == SPACED_COMMA:
            return _without_spaced_commas(text), ";"
        return text, self.separator


def _without_spaced_commas(text: str) -> str:
    return text.replace(SPACED_COMMA, "; ").replace(",\r", ";\r").replace(",\n", ";\n")


def newline_of(head: str) -> str:
    return "\r" if head.count("\r", 0, 4096) > 2 * head.count("\n", 0, 4096) else "\n"


def sniff(head: str, size: int, options: TextOptions, shown: str) -> Dialect:
    """Judge a text of `size` bytes by its first ones, given as Latin-1."""
    newline = newline_of(head)
    origin = len(BOM) if head.startswith(BOM) else 0
    head = head if head.isascii() else _without_thin_marks(head)
    sample = _sample(head[origin:], newline, size <= len(head))
    if not sample or max(map(len, sample)) > 2 * _MOST_COLUMNS:
        listed = (_LONG_LIST.match(head, start) for start, _ in lines_of(head, origin, newline, 64))
        if found := next(filter(None, listed), None):
            return Dialect(found[1] or found[2], "\0", "", 1, "n", found.start())
    is_spaced, ambiguous = _has_spaced_commas(head, sample, options)
    if is_spaced:
        options = replace(options, separator="semicolon")
        spaced = sniff(_without_spaced_commas(head), size, options, shown)
        return replace(spaced, separator=SPACED_COMMA, problems=(*ambiguous, *spaced.problems))
    shapes_by = cache(lambda separator: [shape_of(line, separator) for line in sample])
    if options.separator:
        separator = _SEPARATORS[options.separator]
    else:
        separator = _separator(sample, shapes_by, options)
        if separator == "," and all(shape_of(line, " ") == "n" for line in sample[1:-1] or sample):
            separator = _one_column_or_two(head, origin, newline, options, shown)
        elif (
            separator == " " and not options.decimal and (named := _TIME_LAST.search(head, 0, 4096))
        ):
            separator = named[1]
    shapes = [shape for shape in shapes_by(separator) if "n" in shape]
    if not shapes:
        raise SourceError(f"{shown}: has no rows of numbers near its start; is it a table?")
    usual = Counter(shapes).most_common(1)[0][0]
    columns = max(map(len, shapes))
    if columns > _MOST_COLUMNS:
        raise SourceError(f"{shown}: has {columns} columns; save it with a column for each lead")
    start, problems = find_first_row(head, origin, newline, separator, usual, options, size)
    group, unsure = _group(head[start:], newline, separator, options, shown)
    if separator == "," and not options.separator and _has_only_commas(head, sample):
        unsure.append(
            f"in {sample[0].strip()!r} all commas are taken to part columns (if every other one is "
            "decimal, save it with semicolons; if not, give --read separator=comma)"
        )
    first = head[start : start + 8192].partition(newline)[0]
    columns = max(columns, len(cells_of(first, separator)))
    # Rows may leave out their last cells, such as a stamp that comes once a packet.
    above = head[origin:start].rstrip().rpartition(newline)[2]
    if separator != " " and not shape_of(above, separator).strip("w"):
        columns = max(columns, len(cells_of(above, separator)))
    columns = min(columns, _MOST_COLUMNS)
    return Dialect(newline, separator, group, columns, usual, start, (*problems, *unsure))


def _has_spaced_commas(
    head: str, sample: list[str], options: TextOptions
) -> tuple[bool, list[str]]:
    """Tell whether rows are as "2,70, -1,35", and say so if they could be whole numbers too."""
    rows = "\n".join(sample)
    if options.separator not in (None, "comma") or SPACED_COMMA not in rows or '"' in rows:
        return False, []
    if ";" in rows or "\t" in rows or _NO_DECIMAL_COMMA.search(rows):
        return False, []
    if options.decimal or options.separator:
        return options.decimal == "comma", []
    if not _TIGHT_COMMA.search(head, len(head) // 2):
        return False, []
    if _SURE_DECIMAL_COMMA.search(head, len(head) // 2):
        return True, []
    # Whole numbers that are padded to a width have a space only where they are short.
    widths = {line.rstrip(", \r").count(SPACED_COMMA) for line in sample}
    if len(widths) > 1 or _NO_DECIMAL_COMMA.search(head, len(head) // 2):
        return False, []
    return True, [
        f"in {sample[0].strip()!r} a comma without a space after it is taken as decimal (if it "
        "parts columns, give --read separator=comma)"
    ]


def _has_only_commas(head: str, sample: list[str]) -> bool:
    """Tell whether rows are as "-0,035,1,250", where no whole number would start with a 0."""
    are_pairs = all(map(_COMMA_PAIRS.fullmatch, sample))
    return are_pairs and bool(_SURE_DECIMAL_COMMA.search(head, len(head) // 2))


def _without_thin_marks(head: str) -> str:
    """Write numbers in ASCII with the same offsets, for judging their shape and not their value."""
    for mark, pattern in _THIN_MARKS.items():
        if mark[-1] in head:
            head = pattern.sub("0" * len(mark), head)
    return head.replace("\xe2\x80\x8e-", "   -") if "\x8e" in head else head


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
        splits = (len(cells_of(line, separator)) > 1 for line in sample if separator in line)
        if separator == " " or any(splits):
            if (found := score(separator)) > highest:
                best, highest = separator, found
            if found == 1:
                break
    return best


def _one_column_or_two(
    head: str, origin: int, newline: str, options: TextOptions, shown: str
) -> str:
    """Tell whether rows such as -160,933 are two integers or one decimal. Return the separator."""
    start, _ = find_first_row(head, origin, newline, " ", "n", options, len(head) + 1)
    heading, body = head[origin:start], head[start:]
    # Where only the peaks have two marks, as in 1.254,348, the first sets off thousands.
    both = _BOTH_MARKS.search(body) if "." in body else None
    if both and 2 * body.count(both[1]) < body.count(newline):
        body = body.replace(both[1], "")
        if "," not in body:
            return " "
    if options.decimal or _DECIMAL_POINT.search(body) or _SEPARATING_COMMA.search(body):
        return ","
    if _UNIT_LINE.search(heading) or '"' in body[:2] or re.search(r"-0,|,0\d", body):
        return " "
    names = cells_of(heading.rstrip().rpartition(newline)[2], ",")
    if len(names) == 2 and names[1] and not names[1][0].isdigit():
        return ","
    pairs = re.findall(r"(\d*),(\d+)", body[:16384])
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
    problems = []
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
            problems.append(
                f"the mark in {cell!r} is taken as decimal (if it sets off thousands, give "
                f"--read decimal={other})"
            )
    return "", problems[:1]
