"""Read the lines before a table: names, units, the rate, gains and the start time."""

import datetime as dt
import re
from functools import cache

from ecgcodec_builtin.formats.shared.fields import lead_name
from ecgcodec_builtin.formats.text.heading import devices
from ecgcodec_builtin.formats.text.heading.facts import TIME_NAME, Heading, title_of
from ecgcodec_builtin.formats.text.heading.gains import stated_calibration
from ecgcodec_builtin.formats.text.heading.labels import take_labels
from ecgcodec_builtin.formats.text.heading.lines import declared_charset, decoded_lines, pair_of
from ecgcodec_builtin.formats.text.heading.rates import UnclearRateError, stated_rate, states_rate
from ecgcodec_builtin.formats.text.heading.stamps import Stamp, stamp_in
from ecgcodec_builtin.formats.text.heading.units import VOLTS, is_unit

_NAME = re.compile(r"""(?!.*\d[.,]\d)[#%\s"'(\[]*-?\w[^=]{0,39}""")
# "Lead I" in the languages of Apple Watch.
_FIRST_LEAD = re.compile(r"\w+\sI|[^\x00-\x7f]+I|(?:第 ?)?I ?[^\x00-\x7f]+|I-\w+")
_NO_START = re.compile(r"birth|end|stop|export|print|durat|length")
_START = re.compile(r"start|record|acqui")


def read_heading(raw: bytes, separator: str, columns: int, used: int, charset: str = "") -> Heading:
    """Read the lines before a table whose last column of numbers is number `used`, from 1."""
    heading = Heading.blank(columns, declared_charset(raw) or charset)
    every = decoded_lines(raw, heading.charset)
    lines = heading.comments = [line for line in every if line.strip(' \t,;|"')]
    if not lines or devices.read_opensignals(lines, heading):
        return heading
    if devices.read_empatica(lines, separator, heading):
        return heading
    # Above a single column, only a word on the very line before it is a name, and no title.
    if used > 1 or (_NAME.fullmatch(every[-1]) and not states_rate(every[-1])):
        heading.comments = take_labels(lines, separator, used, heading)
    _read_pairs(heading.comments, used, heading)
    if b"=" in raw:
        devices.read_labchart(lines, separator, used, heading)
    devices.read_biopac(every, used, heading)
    statements = [line[:300] for line in heading.comments]
    heading.calibration = stated_calibration(statements, separator)
    try:
        # PhysioNet's tables have "sample interval" above "0.004 sec".
        heading.rate = stated_rate(
            [*dict.fromkeys(statements), f"{heading.names[0]} {heading.units[0]}"]
        )
    except UnclearRateError as error:
        heading.rate_problem = str(error)
    return heading


def _read_pairs(lines: list[str], used: int, heading: Heading) -> None:
    """Read lines of a key and a value, as Apple Watch and Bard LabSystem write them."""
    labels, units, others = [], [], dict[str, str]()
    # A heading with a paragraph for each channel repeats most of its lines.
    for key, _, value in filter(None, map(cache(pair_of), lines)):
        key = key.lower()
        if value.lower() in VOLTS:
            units += [] if is_unit(key) else [VOLTS[value.lower()]]
        elif key in ("label", "labels", "lead"):
            labels.append(lead_name(value))
        elif value.lower() == f"{key} i" or _FIRST_LEAD.fullmatch(value):
            labels += ["I"] if used == 1 and "nam" not in key else []
        elif not _NO_START.search(key):
            others.setdefault(key, value)
    heading.start_time = _start_in(others)
    if labels and not any(heading.names) and len(labels) in (used, used - 1):
        heading.name_columns([""] * (used - len(labels)) + labels)
    elif used <= 2 and heading.names[used - 1].lower() in ("", "value"):
        # Where each signal has a block of its own, a line above it says which.
        stated = (others.get(key, "") for key in ("channel", "signal"))
        titles = [*labels, *filter(None, map(title_of, (*stated, *lines)))]
        is_alone = used == 1 or TIME_NAME.search(heading.names[0])
        if is_alone and len(set(titles)) == 1:
            heading.names[used - 1] = titles[0]
    if len(units) > 1 and len(units) in (used, used - 1):
        for column, unit in enumerate(units, used - len(units)):
            heading.units[column] = heading.units[column] or unit
    elif units:
        heading.units = [unit or units[0] for unit in heading.units]


def _start_in(values: dict[str, str]) -> Stamp:
    """Return the likeliest start among values by their keys. Its date may have its own line."""
    timed = (key for key, value in values.items() if ":" in value)
    for key in sorted(timed, key=lambda key: not _START.search(key)):
        if isinstance(stamp := stamp_in(values[key]), dt.time) and "time" in key:
            date = values.get(key.replace("time", "date")) or values.get("date", "")
            stamp = stamp_in(f"{date} {values[key]}") if ":" not in date else stamp
        # Midnight is how a bare date is written, such as a birth date in another language.
        is_moment = isinstance(stamp, dt.datetime) and stamp.time() != dt.time()
        if stamp and (is_moment or "start" in key):
            return stamp
    return None
