"""Split the first lines of a table, given as Latin-1, and tell what their cells look like."""

import re

MISSING_WORDS = {"nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "?"}
MISSING_WORDS |= {"inf", "-inf", "+inf", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
PADDING = " \t\r\n\"'\0\x1a"
_NUMBER = (
    r"(?:[-+]|\xe2\x88\x92)?"
    r"(?:\d+(?:\.\d*|,\d+)?|[.,]\d+|\d{1,3}(?:[.,]\d{3})+(?:[.,]\d+)?)(?:[eE][-+]?\d+)?"
)
_DATE = r"(?:\d[-\w/. ]{4,20}|[A-Z][a-z]{2} [\w, ]{4,20})[ T]"
_VALUE = re.compile(rf"{_NUMBER}|\[?(?:{_DATE})?\d+:\d\d[-+\d:.,/ ]*(?:Z|[AP]M|UTC)?\]?")


def lines_of(head: str, start: int, newline: str, most: int) -> list[tuple[int, str]]:
    found = []
    for line in head[start:].split(newline, most)[:most]:
        found.append((start, line))
        start += len(line) + 1
    return found


def cells_of(line: str, separator: str) -> list[str]:
    """Split a line, and trim its cells of blanks and quotes."""
    if '"' not in line:
        cells = line.split() if separator == " " else line.split(separator)
    elif separator == " ":
        cells = re.findall(r'(?:"[^"]*"?|[^\s"])+', line)
    else:
        mark = re.escape(separator)
        cells = re.findall(rf'((?:"[^"]*"?|[^"{mark}])*)(?:{mark}|$)', line + separator)[:-1]
    return [cell.strip(PADDING) for cell in cells]


def shape_of(line: str, separator: str) -> str:
    """Return a letter for each cell: a (n)umber, (m)issing, (e)mpty or a (w)ord."""
    return "".join(["n" if c.isdecimal() else _letter(c) for c in cells_of(line, separator)])


def _letter(cell: str) -> str:
    if not cell:
        return "e"
    return "n" if _VALUE.fullmatch(cell) else "m" if is_missing(cell) else "w"


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS
