"""The units that labels name."""

import re
from fractions import Fraction

SECONDS = {
    spelling: Fraction(seconds)
    for seconds, spellings in (
        ("1e-9", "ns nsec nanos nanosecond nanoseconds"),
        ("1e-6", "us µs μs usec µsec micros microsec microsecond microseconds"),
        ("1e-3", "ms msec msecs millis millisec millisecond milliseconds мс"),
        ("1", "s sec secs second seconds sek с"),  # noqa: RUF001
        ("60", "min mins minute minutes"),
        ("3600", "h hrs hour hours"),
        ("86400", "days"),
    )
    for spelling in spellings.split()
}

VOLTS = {"v": "V", "mv": "mV", "uv": "uV", "µv": "µV", "μv": "µV", "nv": "nV"}
VOLTS |= {"volts": "V", "millivolts": "mV", "microvolts": "uV", "mvolts": "mV", "uvolts": "uV"}
VOLTS |= {"volt": "V", "millivolt": "mV", "microvolt": "uV", "milliv": "mV", "microv": "uV"}
VOLTS |= {"мв": "mV", "мкв": "µV", "毫伏": "mV", "微伏": "µV"}
_SUFFIXES = {*SECONDS, *VOLTS, "hh:mm:ss.mmm", "mmhg", "adu", "bpm", "%"} - {"h", "days"}
_NONE = {"no_units", "no units", "nounit", "none", "n/a", "*"}
_OTHERS = "cmh2o kpa l/min l/s ml g m/s^2 m/s2 deg/s °c degc ohm ohms kohms counts lsb a.u. au nu"
_UNITS = {*_SUFFIXES, *_NONE, "h", "days", "ticks", "hh:mm:ss", *_OTHERS.split()}

_BRACKETED = re.compile(r"(.*?)\s*[(\[\uff08]([^()\[\]]*)[)\]\uff09]")
_SUFFIXED = re.compile(r"(.+?)(?: in |\s*/\s*|[_ ,]+|(?<=[a-z])(?=[MUN][a-z]))(\w+)")


def is_unit(cell: str) -> bool:
    return cell.lower() in _UNITS


def unit_of(cell: str) -> str:
    """Spell a unit the usual way. A mark for no unit is ""."""
    return "" if cell.lower() in _NONE else VOLTS.get(cell.lower(), cell)


def split_unit(label: str) -> tuple[str, str]:
    """Split a label such as "II (mV)" or "II_mV" into its name and unit."""
    if match := _BRACKETED.fullmatch(label):
        return match[1], unit_of(match[2])
    if (match := _SUFFIXED.fullmatch(label)) and match[2].lower() in _SUFFIXES:
        return match[1], unit_of(match[2])
    return label, ""
