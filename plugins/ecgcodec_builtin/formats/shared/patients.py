"""Make a `Patient` of the fields that headers hold. What is odd counts as not stated."""

import datetime as dt
from collections.abc import Iterable
from fractions import Fraction
from typing import Literal

from ecgcodec.recording import Patient
from ecgcodec_builtin.formats.shared.fields import number_of

_SEXES: dict[str, Literal["F", "M"]] = {"f": "F", "female": "F", "m": "M", "male": "M"}
_PER_YEAR = {"y": 1, "m": 12, "w": 365.25 / 7, "d": 365.25, "h": 365.25 * 24, "mi": 365.25 * 1440}
# PTB-XL writes 300 for anyone over 89.
_OLDEST_YEARS = 130
# Programs that need a birth date write this one where they know none.
_NO_BIRTH = dt.date(1900, 1, 1)


def years_of(number: str, unit: str = "") -> float | None:
    """Return an age in years. A unit counts by its first letters, as in "MONTHS" or "M"."""
    unit = unit.strip().lower()
    count, per_year = number_of(number), _PER_YEAR.get(unit[:2], _PER_YEAR.get(unit[:1] or "y"))
    return None if count is None or per_year is None else float(count / Fraction(per_year))


def patient_of(
    *,
    id: str = "",
    names: Iterable[str] = (),
    sex: str = "",
    born: dt.datetime | None = None,
    age_years: float | None = None,
    start: dt.datetime | dt.time | None = None,
) -> Patient:
    """`names` have the given name first. An age that is not stated is that at `start`."""
    birth_date = born.date() if born else None
    if age_years is not None and not 0 <= age_years <= _OLDEST_YEARS:
        age_years = None
    if age_years is None and born and birth_date != _NO_BIRTH and isinstance(start, dt.datetime):
        years = (_day_number(start) - _day_number(born)) // 10_000
        age_years = float(years) if 0 <= years <= _OLDEST_YEARS else None
    return Patient(
        id=_stated(id),
        name=_stated(" ".join(" ".join(names).split())),
        birth_date=birth_date,
        age_years=age_years,
        sex=_SEXES.get(sex.strip().lower()),
    )


def _stated(text: str) -> str | None:
    """De-identification leaves marks such as "---", which many patients would share."""
    return text.strip() if any(map(str.isalnum, text)) else None


def _day_number(day: dt.date) -> int:
    return day.year * 10_000 + day.month * 100 + day.day
