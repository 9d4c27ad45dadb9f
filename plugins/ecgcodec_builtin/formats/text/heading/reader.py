"""Read the lines before a table: names, units, the rate, gains and the start time."""

import datetime as dt
import re
from functools import cache

from ecgcodec_builtin.formats.shared.fields import lead_name
from ecgcodec_builtin.formats.text.heading import devices
from ecgcodec_builtin.formats.text.heading.facts import Heading
from ecgcodec_builtin.formats.text.heading.gains import stated_calibration
from ecgcodec_builtin.formats.text.heading.labels import take_labels
from ecgcodec_builtin.formats.text.heading.lines import declared_charset, decoded_lines, pair_of
from ecgcodec_builtin.formats.text.heading.rates import UnclearRateError, stated_rate, states_rate
from ecgcodec_builtin.formats.text.heading.stamps import stamp_in
from ecgcodec_builtin.formats.text.heading.units import VOLTS

_NAME = re.compile(r"""(?!.*\d[.,]\d)[#%\s"'(\[]*-?\w[^=]{0,39}""")
# "Lead I" in the languages of Apple Watch.
_FIRST_LEAD = re.compile(r"\w+\sI|[^\x00-\x7f]+I|(?:第 ?)?I ?[^\x00-\x7f]+|I-\w+")
_NO_START = re.compile(r"birth|end|stop|export|durat|length")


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
    labels, units = [], []
    # A heading with a paragraph for each channel repeats most of its lines.
    for key, _, value in filter(None, map(cache(pair_of), lines)):
        key = key.lower()
        if value.lower() in VOLTS:
            units.append(VOLTS[value.lower()])
        elif key in ("label", "labels", "lead"):
            labels.append(lead_name(value))
        elif value.lower() == f"{key} i" or _FIRST_LEAD.fullmatch(value):
            labels += ["I"] if used == 1 and "nam" not in key else []
        elif not heading.start_time and not _NO_START.search(key):
            stamp = stamp_in(value)
            # Midnight is how a bare date is written, such as a birth date in another language.
            if "start" in key or (isinstance(stamp, dt.datetime) and stamp.time() != dt.time()):
                heading.start_time = stamp
    if labels and not any(heading.names) and len(labels) in (used, used - 1):
        heading.name_columns([""] * (used - len(labels)) + labels)
    if len(units) > 1 and len(units) in (used, used - 1):
        for column, unit in enumerate(units, used - len(units)):
            heading.units[column] = heading.units[column] or unit
    elif units:
        heading.units = [unit or units[0] for unit in heading.units]
