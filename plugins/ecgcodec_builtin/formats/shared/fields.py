"""Read the small fields of headers as devices write them."""

import binascii
import datetime as dt
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction

from ecgcodec.errors import InputError, SourceError
from ecgcodec.recording import Step, to_rate

_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[-+]?0?\d{1,2})?", re.I | re.A)
_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?(\.\d{1,9})?([-+]\d{4})?", re.A)
_LEADS = {name.lower(): name for name in ("I", "II", "III", "aVR", "aVL", "aVF")}
_UNITS = {"microvolts": "uV", "microvolt": "uV", "millivolts": "mV", "millivolt": "mV"}
_UNITS |= {"volts": "V", "volt": "V"}
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
NOTICE = "ecgcodec: "
# A lead that starts later than this after its group has a wrong time, not a gap.
MAX_DELAY_SECONDS = 30 * 86400


def text_of(raw: bytes) -> str:
    """Decode UTF-8, or else Latin-1, without padding."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return text.strip(" \0\t\r\n")


def number_of(text: str) -> Fraction | None:
    """Return a decimal number exactly, whether it has a point or a comma."""
    text = text.strip(" \0\t\r\n").replace(",", ".")
    return Fraction(text) if _NUMBER.fullmatch(text) else None


def rate_of(hertz: Fraction | None, shown: str) -> Fraction:
    """Check a header's sampling rate."""
    try:
        return to_rate(hertz or 0)
    except InputError:
        raise SourceError(f"{shown}: states no usable sampling rate; export it again") from None


def moment_of(*fields: int) -> dt.datetime | None:
    """Return the moment with this year, month, day and so on, if there is one."""
    try:
        return dt.datetime(*fields)  # type: ignore[arg-type]
    except (ValueError, OverflowError, TypeError):
        return None


def month_of(word: str) -> int:
    """Return the month that digits or an English name stand for, or else 0."""
    name = word[:3].upper()
    return int(word) if word.isdecimal() else MONTHS.index(name) + 1 if name in MONTHS else 0


def integers_in(text: str) -> list[int]:
    """Return the parts of a date or a time of day, whatever stands between them."""
    return [int(part) for part in re.findall(r"\d{1,4}", text)]


def day_of(parts: Sequence[int]) -> dt.datetime | None:
    """Return the day with this year, month and day, if there is one."""
    return moment_of(*parts) if len(parts) == 3 else None


def start_of(day: dt.datetime | None, clock: Sequence[int]) -> dt.datetime | dt.time | None:
    """Join a day and its hour, minute and so on. Without the day, return the time of day."""
    if len(clock) < 2 or not (of_day := moment_of(2000, 1, 1, *clock)):
        return None
    return dt.datetime.combine(day, of_day.time()) if day else of_day.time()


def stamp_of(text: str) -> dt.datetime | None:
    """Read YYYYMMDDHHMMSS.FFF+ZZZZ, as in DICOM and HL7. The result is local time."""
    if not (match := _STAMP.fullmatch(text.strip())):
        return None
    microseconds = int(Fraction(match[7] or 0) * 10**6)
    return moment_of(*(int(field or 0) for field in match.groups()[:6]), microseconds)


def seconds_between(first: dt.datetime, second: dt.datetime) -> Fraction:
    return Fraction((second - first) // dt.timedelta(microseconds=1), 10**6)


def later_by(moment: dt.datetime | None, seconds: Fraction | int) -> dt.datetime | None:
    """Return the moment so many seconds later, if there is one."""
    try:
        return moment and moment + dt.timedelta(seconds=float(seconds))
    except OverflowError:
        return None


def lead_name(label: str) -> str:
    """Spell a standard lead the usual way: "Lead AVR" is "aVR". Other labels stay."""
    short = re.sub(r"^(mdc_ecg_)?lead[ _]| \(einthoven\)$", "", label.strip(), flags=re.I)
    return _LEADS.get(short.lower(), short)


def unit_name(label: str) -> str:
    return _UNITS.get(label.strip().lower(), label.strip())


def unique_name(name: str, taken: Sequence[str]) -> str:
    """Number a name that is taken: "rhythm 2"."""
    used = set(taken)
    if name not in used:
        return name
    return next(f"{name} {n}" for n in range(2, len(used) + 3) if f"{name} {n}" not in used)


def history_notice(history: Sequence[Step], room: int) -> bytes:
    """Return the fullest ASCII notice of what changed the samples that fits in `room` bytes."""
    full = "; ".join(map(str, history))
    brief = "; ".join(dict.fromkeys("lossy" if s.kind == "loss" else "filtered" for s in history))
    notices = (re.sub(r"[^ -~]", "?", NOTICE + text.replace("µ", "u")) for text in (full, brief))
    return next((notice.encode() for notice in notices if history and len(notice) <= room), b"")


def notices_in(raw: bytes) -> list[str]:
    """Return the notice that `history_notice` left in a field, if any."""
    _, found, notice = text_of(raw).partition(NOTICE)
    return [NOTICE + notice] if found else []


def crc_ccitt(pieces: Iterable[bytes]) -> int:
    """Return the 16-bit CRC of ISHNE and SCP-ECG."""
    crc = 0xFFFF
    for piece in pieces:
        crc = binascii.crc_hqx(piece, crc)
    return crc


def stem_of(name: str) -> str:
    """Return a file's name without its folder and last suffix."""
    base = name.rpartition("/")[2]
    return base.rpartition(".")[0] or base
