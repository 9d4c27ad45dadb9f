"""What the lines before a table say: names, units, the rate and the start time."""

import datetime as dt
import json
import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from ecgcodec.recording import Kind
from ecgcodec_builtin.formats.shared.fields import lead_name, moment_of, number_of, text_of
from ecgcodec_builtin.formats.text.rates import SECONDS, UnclearRateError, stated_rate, states_rate
from ecgcodec_builtin.formats.text.shapes import cells_of

_VOLTS = {"v": "V", "mv": "mV", "uv": "uV", "µv": "µV", "μv": "µV", "nv": "nV"}
_VOLTS |= {"volts": "V", "millivolts": "mV", "microvolts": "uV"}
_VOLTS |= {"volt": "V", "millivolt": "mV", "microvolt": "uV", "milliv": "mV", "microv": "uV"}
_VOLTS |= {"мв": "mV", "мкв": "µV", "毫伏": "mV", "微伏": "µV"}
_UNITS = {*SECONDS, *_VOLTS, "hh:mm:ss.mmm", "mmhg", "adu", "bpm", "%"}

_BRACKETED = re.compile(r"(.*?)\s*[(\[\uff08]([^()\[\]]*)[)\]\uff09]")
_SUFFIXED = re.compile(r"(.+?)(?: in |\s*/\s*|[_ ,]+|(?<=[a-z])(?=[MUN][a-z]))(\w+)")
_PAIR = re.compile(r"[#%/;\s\"']*([^,;:=\t]*?)[\"'\s]*(?::=|[,;:=\t])[\"'\s]*(.*?)[\"',;\s]*")
_STAMP = re.compile(
    r"(?:(\d{1,4}|[a-z]{3,9})[-/. ](\d\d?|[a-z]{3,9})(?:[-/.]|,? )(\d{1,4})[ T,]+)?"
    r"(\d\d?):(\d\d?):(\d\d?)(?:[.,](\d{1,9}))?"
    r"(?:\s*([AP])M)?",
    re.I,
)
_NAME = re.compile(r"""(?!.*\d[.,]\d)[#%\s"'(\[]*-?\w[^=]{0,39}""")
# "Lead I" in the languages of Apple Watch.
_FIRST_LEAD = re.compile(r"\w+\sI|[^\x00-\x7f]+I|(?:第 ?)?I ?[^\x00-\x7f]+|I-\w+")
_OF_TIME = re.compile(r"time|^t\b", re.I)
_MONTHS = {
    name: number
    for number, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)  # noqa: SIM905
}
_KEYS = re.compile(r"units?|leads?|name|date|device|patient|sampl\w+ (rate|frequency)|fs", re.I)


@dataclass
class Heading:
    """Lists have an entry for each column. `doubt` says why a stated rate is not taken."""

    names: list[str]
    units: list[str]
    kinds: list[Kind]
    rate: Fraction | None = None
    doubt: str = ""
    start_time: dt.datetime | dt.time | None = None
    comments: list[str] = field(default_factory=list)

    def name_columns(self, names: list[Any]) -> None:
        self.names = [*map(str, names), *self.names[len(names) :]][: len(self.names)]


def stamp_in(text: str) -> dt.datetime | dt.time | None:
    """Return the first time of day in a text, with its date if that reads in one way only."""
    if not (match := _STAMP.search(text)):
        return None
    hour, minute, second = map(int, match.group(4, 5, 6))
    if match[8]:
        hour = hour % 12 + 12 * (match[8] in "pP")
    clock = hour, minute, second, int((match[7] or "").ljust(6, "0")[:6])
    date = _date(match[1], match[2], match[3], dotted="." in match[0][:3]) if match[1] else None
    moment = moment_of(*(date or (2000, 1, 1)), *clock)
    return moment if date or not moment else moment.time()


def _date(first: str, second: str, third: str, dotted: bool) -> tuple[int, int, int] | None:
    """Return the year, month and day. 02/03/2021 has none, but 02.03.2021 is day first."""
    a, b = (int(w) if w.isdigit() else _MONTHS.get(w[:3].lower(), 0) for w in (first, second))
    if len(first) == 4 and first.isdigit():
        return (a, b, int(third)) if b else None
    if len(third) != 4 or not a or not b:
        return None
    if first.isalpha() or b > 12:
        return int(third), a, b
    return (int(third), b, a) if second.isalpha() or dotted or a > 12 or a == b else None


def read_heading(raw: bytes, separator: str, columns: int, used: int) -> Heading:
    """Read the lines before a table whose last column of numbers is number `used`, from 1."""
    heading = Heading([""] * columns, [""] * columns, [Kind.UNKNOWN] * columns)
    every = [_decoded(line) for line in raw.removeprefix(b"\xef\xbb\xbf").splitlines()]
    lines = [line for line in every if line.strip(' \t,;|"')]
    if _read_opensignals(lines, heading):
        heading.comments = lines
        return heading
    # Above a single column, only a word on the very line before it is a name, and no title.
    has_labels = used > 1 or bool(
        every and _NAME.fullmatch(every[-1]) and not states_rate(every[-1])
    )
    heading.comments = _take_labels(lines, separator, used, heading) if has_labels else lines
    _read_pairs(heading.comments, used, heading)
    # PhysioNet's tables have "sample interval" above "0.004 sec".
    first_column = f"{heading.names[0]} {heading.units[0]}"
    try:
        heading.rate = stated_rate([line[:300] for line in (*heading.comments, first_column)])
    except UnclearRateError as error:
        heading.doubt = str(error)
    return heading


def _decoded(line: bytes) -> str:
    """Decode a line, but keep the tabs that it starts with: they stand for empty labels."""
    return "\t" * (len(line) - len(line.lstrip(b"\t"))) + text_of(line)


def _split_unit(label: str) -> tuple[str, str]:
    if match := _BRACKETED.fullmatch(label):
        return match[1], _VOLTS.get(match[2].lower(), match[2])
    if (match := _SUFFIXED.fullmatch(label)) and match[2].lower() in _UNITS:
        return match[1], _VOLTS.get(match[2].lower(), match[2])
    return label, ""


def _labels(line: str, separator: str, columns: int) -> list[str]:
    line = line.lstrip("#%").lstrip(" ")[:16384]
    if separator != " ":
        cells = cells_of(line, separator)
        return cells if len(cells) > 1 or columns == 1 else _labels(line, " ", columns)
    if columns == 1:
        return [line.strip(" \t\"'")]
    wide = [cell.strip(" \"'") for cell in re.split(r"\s*\t\s*| {2,}", line.strip())]
    if len(wide) == columns:
        return wide
    cells = re.findall(r"\"[^\"]*\"|'[^']*'|\S+(?: [(\[][^)\]]*[)\]])?", line)
    return [cell.strip("\"',") for cell in cells]


def _take_labels(lines: list[str], separator: str, used: int, heading: Heading) -> list[str]:
    """Fill in names and units from the last lines, and return the other lines."""
    columns, rest = len(heading.names), list(lines)
    for number in reversed(range(len(lines))[-4:]):
        cells = [c.replace('""', '"') for c in _labels(lines[number], separator, columns)]
        filled = max((n + 1 for n, cell in enumerate(cells) if cell), default=0)
        pair = _PAIR.fullmatch(lines[number][:300]) if used <= 2 else None
        if pair and (
            _KEYS.fullmatch(pair[1]) or (columns == 1 and pair[2]) or states_rate(pair[0])
        ):
            continue
        if filled < used or (filled > columns and separator == " ") or lines[number] == "[Data]":
            continue
        if used == 1 and lines[number].startswith("#") and " " in cells[0]:
            continue
        # A key and a number, such as "Gain,10", or a faulty row.
        has_figure = used == 2 and number_of(cells[1]) is not None and not _OF_TIME.search(cells[0])
        if has_figure or "".join(cells).isdigit():
            continue
        # LabChart starts each line of its heading with a key, and one of them has the names.
        if cells[0].endswith("="):
            if "title" not in cells[0].lower():
                continue
            cells[0] = "time"
        del rest[number]
        bare = [cell.strip("()[]-") for cell in cells[:columns]]
        known = sum(cell.lower() in _UNITS for cell in bare)
        if 2 * known >= sum(map(bool, bare)) and bare[used - 1].lower() not in SECONDS:
            if not any(heading.units):
                heading.units[: len(bare)] = [_VOLTS.get(unit.lower(), unit) for unit in bare]
                continue
            break
        for column, cell in enumerate(cells[:columns]):
            heading.names[column], unit = _split_unit(cell)
            heading.units[column] = unit or heading.units[column]
        break
    return rest


def _read_pairs(lines: list[str], used: int, heading: Heading) -> None:
    """Read lines of a key and a value, as Apple Watch and Bard LabSystem write them."""
    labels = []
    for line in lines:
        if not (pair := _PAIR.fullmatch(line[:300])):
            continue
        key, value = pair[1].lower(), pair[2]
        if value.lower() in _VOLTS:
            heading.units = [unit or _VOLTS[value.lower()] for unit in heading.units]
        elif key in ("label", "labels", "lead"):
            labels.append(lead_name(value))
        elif value.lower() == f"{key} i" or _FIRST_LEAD.fullmatch(value):
            labels += ["I"] if used == 1 and "nam" not in key else []
        elif not heading.start_time and not re.search(r"birth|end|stop|export|durat|length", key):
            stamp = stamp_in(value)
            # Midnight is how a bare date is written, such as a birth date in another language.
            if "start" in key or (isinstance(stamp, dt.datetime) and stamp.time() != dt.time()):
                heading.start_time = stamp
    if labels and not any(heading.names) and len(labels) in (used, used - 1):
        heading.name_columns([""] * (used - len(labels)) + labels)


def _read_opensignals(lines: list[str], heading: Heading) -> bool:
    line = next((line for line in lines if re.match(r"#\s*\{", line)), "#")
    try:
        described = json.loads(line[1:])
        devices = [described] if "sampling rate" in described else list(described.values())
        names, kinds = [], []
        for device in sorted(devices, key=lambda device: int(device.get("position", 0))):
            sensors = dict(zip(device.get("label", ()), device.get("sensor", ()), strict=False))
            for name in device["column"]:
                sensor = str(sensors.get(name, "" if sensors else "RAW")).upper()
                vague = sensor == "RAW" or sensor.startswith("CUSTOM")
                kinds.append(Kind.ECG if "ECG" in sensor else Kind.UNKNOWN if vague else Kind.OTHER)
                names.append(name)
        heading.rate = number_of(str(devices[0]["sampling rate"]))
        heading.start_time = stamp_in(f"{devices[0].get('date')} {devices[0].get('time')}")
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        return False
    heading.name_columns(names)
    heading.kinds[: len(kinds)] = kinds
    return True
