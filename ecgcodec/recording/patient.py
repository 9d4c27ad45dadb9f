"""Whom a recording is of."""

from dataclasses import dataclass
from datetime import date
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Patient:
    """What a source says of its patient. A field is None where the source does not say.

    `age_years` is the age when the recording was made. The id, name and birth date identify a
    person, so commands show them only when asked to.
    """

    id: str | None = None
    name: str | None = None
    birth_date: date | None = None
    age_years: float | None = None
    sex: Literal["F", "M"] | None = None
