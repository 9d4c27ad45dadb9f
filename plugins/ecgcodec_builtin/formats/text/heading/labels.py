"""Find the names and units of the columns among the lines of a heading, in any order."""

import re

from ecgcodec.recording import Kind
from ecgcodec_builtin.formats.shared.fields import number_of
from ecgcodec_builtin.formats.text.heading.facts import Heading, kind_by_name
from ecgcodec_builtin.formats.text.heading.lines import pair_of
from ecgcodec_builtin.formats.text.heading.rates import states_rate
from ecgcodec_builtin.formats.text.heading.units import SECONDS, VOLTS, is_unit, split_unit, unit_of
from ecgcodec_builtin.formats.text.shapes import cells_of

_OF_TIME = re.compile(r"time|^t\b", re.I)
_KEYS = re.compile(r"units?|leads?|name|date|device|patient|sampl\w+ (rate|frequency)|fs", re.I)
_OF_COLUMNS = r"(?:channel|column|lead|signal)"
_NAMES_KEY = re.compile(rf"{_OF_COLUMNS}(?:[ _]?(?:name|label))?s?|labels?|names", re.I)
_UNITS_KEY = re.compile(rf"(?:{_OF_COLUMNS}[ _]?)?units?|einheit(?:en)?|unités?", re.I)
# What all keys of lists have. Most lines fail this quick search.
_LIST_WORD = re.compile(r"channel|column|lead|signal|label|names|unit|einheit")
_NUMBERED = re.compile(r"(?:ch|chan|channel|col|column)[ _]?\d+", re.I)
_TYPE = re.compile(r"(?:un)?cal|raw|(?:u?int|float)\d*|double|real|numeric|ac|dc", re.I)
_QUANTITY = re.compile(r"[-+]?[\d.,]+ ?[^\W\d]*")
_SECTION = re.compile(r"\[[^\[\],;\t]*\]")
_MOST_LINES = 8
# A date and a time of day.
_MOST_TIME_COLUMNS = 2


def take_labels(lines: list[str], separator: str, used: int, heading: Heading) -> list[str]:
    """Fill in names and units from rows that have a cell for each column. Return other lines."""
    columns = len(heading.names)
    rest = [line for line in lines if not _take_list(line, separator, used, heading)]
    taken, candidates = [], []
    for number in reversed(range(len(rest))[-_MOST_LINES:]):
        cells = [c.replace('""', '"') for c in _cells(rest[number], separator, columns)]
        if not _may_label(rest[number], cells, separator, used, columns):
            continue
        bare = [cell.strip("()[]-") for cell in cells[:columns]]
        if not _are_units(bare, used):
            candidates.append((number, cells[:columns]))
        elif not any(heading.units):
            heading.units[: len(bare)] = ("" if _UNITS_KEY.match(u) else unit_of(u) for u in bare)
            taken.append(number)
    if candidates and not any(heading.names):
        number, cells = _likeliest_names(candidates)
        _name(cells, 0, heading)
        taken.append(number)
    elif taken and not any(heading.names):
        # A lone row such as "sec,ECG" has a unit for one column and a name for another.
        for column, word in enumerate(heading.units):
            if not is_unit(word):
                heading.names[column], heading.units[column] = split_unit(word)
    return [line for number, line in enumerate(rest) if number not in taken]


def _name(labels: list[str], first: int, heading: Heading) -> None:
    for column, label in enumerate(labels, first):
        heading.names[column], unit = split_unit(label)
        heading.units[column] = unit or heading.units[column]


def _take_list(line: str, separator: str, used: int, heading: Heading) -> bool:
    """Read a line such as "Units: mV, mmHg", which may leave out the columns of times."""
    if used == 1 or not _LIST_WORD.search(line[:24].lower()):
        return False
    key, mark, _ = pair_of(line) or ("", "", "")
    is_names = _NAMES_KEY.fullmatch(key)
    if not (is_names or _UNITS_KEY.fullmatch(key)):
        return False
    value = line.partition(mark)[2].strip(f" []{separator}")
    between = next((m for m in (separator.strip(" "), *",;\t") if m and m in value), " ")
    cells = cells_of(value, between)
    # Without a colon the key may itself be a name, as in "lead,value".
    least = used - _MOST_TIME_COLUMNS if mark[0] in ":=" else used
    if not max(least, 2) <= len(cells) <= used or (between == " " and key[-1] != "s"):
        return False
    if is_names:
        _name(cells, used - len(cells), heading)
    else:
        heading.units[used - len(cells) : used] = map(unit_of, cells)
    return True


def _cells(line: str, separator: str, columns: int) -> list[str]:
    line = line.lstrip("#%").lstrip(" ")[:16384]
    if separator != " ":
        cells = cells_of(line, separator)
        return cells if len(cells) > 1 or columns == 1 else _cells(line, " ", columns)
    if columns == 1:
        return [line.strip(" \t\"'")]
    wide = [cell.strip(" \"'") for cell in re.split(r"\s*\t\s*| {2,}", line.strip())]
    if len(wide) == columns:
        return wide
    cells = re.findall(r"\"[^\"]*\"|'[^']*'|\S+(?: [(\[][^)\]]*[)\]])?", line)
    return [cell.strip("\"',") for cell in cells]


def _may_label(line: str, cells: list[str], separator: str, used: int, columns: int) -> bool:
    """Tell whether a line has a word for each column, and is no key with its value."""
    filled = max((n + 1 for n, cell in enumerate(cells) if cell), default=0)
    is_section = _SECTION.fullmatch(line) and not is_unit(line[1:-1])
    if filled < used or (filled > columns and separator == " ") or is_section:
        return False
    # Words with spaces between them are a sentence, unless there is one for each column.
    is_sentence = columns > 1 and separator not in line
    if is_sentence and (filled > columns or "=" in cells or states_rate(line[:300])):
        return False
    if cells[0].endswith(("=", ":")) or (used == 1 and line[0] == "#" and " " in cells[0]):
        return False
    if used <= 2 and (pair := pair_of(line)):
        # In a table with a row for each sample of each lead, "lead" is a name.
        is_key = _KEYS.fullmatch(pair[0]) and not re.match(r"val|ampl|volt", pair[2], re.I)
        if is_key or (columns == 1 and pair[2]) or states_rate(line[:300]):
            return False
    # Counts, rates or gains, perhaps after their key. pandas writes "time,0,1", which are names.
    figures = [cell for cell in cells[used > 1 :] if cell]
    if all(number_of(cell) is not None for cell in figures):
        return used > 1 and bool(_OF_TIME.search(cells[0])) and not states_rate(line[:300])
    return not all(map(_QUANTITY.fullmatch, figures))


def _are_units(cells: list[str], used: int) -> bool:
    # "V" and "s" may be names too, but "mV" is none.
    if any(len(cell) > 1 and cell.lower() in VOLTS for cell in cells):
        named = (kind_by_name(cell) is Kind.ECG or _OF_TIME.search(cell) for cell in cells)
        if not any(named):
            return True
    known = sum(map(is_unit, cells))
    return 2 * known >= sum(map(bool, cells)) and cells[used - 1].lower() not in SECONDS


def _likeliest_names(candidates: list[tuple[int, list[str]]]) -> tuple[int, list[str]]:
    """Choose the lowest row that tells the columns apart, given the rows from the bottom up."""

    def tells_apart(cells: list[str]) -> bool:
        filled = list(filter(None, cells))
        is_repetitive = len(filled) > 1 and 2 * len(set(filled)) <= len(filled)
        return not is_repetitive and not all(map(_TYPE.fullmatch, filled))

    rows = [row for row in candidates if tells_apart(row[1])] or candidates
    if len(rows) > 1 and _NUMBERED.fullmatch(next(filter(None, reversed(rows[0][1])), "")):
        above = [split_unit(cell)[0] for cell in rows[1][1] if cell]
        if all(kind_by_name(n) is not Kind.UNKNOWN or _OF_TIME.search(n) for n in above):
            return rows[1]
    return rows[0]
