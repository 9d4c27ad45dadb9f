"""What a file's attributes and small variables say of an array: rate, names, units and gain."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ecgcodec.errors import UsageError
from ecgcodec.toolkit.templates.records import Items
from ecgcodec_builtin.formats.arrays.layout import Array
from ecgcodec_builtin.formats.shared.fields import number_of, text_of
from ecgcodec_builtin.formats.text.heading.stamps import Stamp, stamp_in
from ecgcodec_builtin.formats.text.heading.units import SECONDS

Values = Sequence[str | float]
Facts = dict[str, Values]
"""By path. An attribute's path is that of its owner, a slash and its name."""

MOST_VALUES, MOST_FACT_BYTES = 1024, 1 << 16

_RATE = re.compile(
    r"(?:ecg|ekg)?(?:fs|sr|srate|sfreq|fsample|fsamp|hz|samplespersecond"
    r"|(?:samples?|sampling|samp)?(?:rate|freq|frequency))(?:hz|ecg)?"
)
_INTERVAL = re.compile(r"isi|dt|(?:sample|sampling)(?:interval|period)")
_INTERVAL_UNIT = re.compile(rf"(?:{_INTERVAL.pattern})units?")
_NAMES = re.compile(r"(?:(?:lead|channel|chan|ch|signal|sig|column)?(?:name|label|order)s?)")
_PLURALS = re.compile(r"leads|channels|columns")
_UNITS = re.compile(r"(?:lead|channel|signal|physical)?units?|physicaldimension")
_START = re.compile(r"(?:session|recording)?start(?:time|datetime)?|datetime")
_COMMENTS = re.compile(r"comments?|description|notes?")


def values_of(value: object) -> list[str | float]:
    """Return the texts and numbers in an attribute or a small array."""
    try:
        items = np.asarray(value).ravel()[: MOST_VALUES + 1].tolist()
    except (ValueError, SystemError):  # Code points beyond Unicode.
        return []
    items = [text_of(item) if isinstance(item, bytes) else item for item in items]
    # Text that is not valid could not be stored as a name.
    return [
        item.encode(errors="replace").decode() if isinstance(item, str) else item
        for item in items
        if type(item) in (str, int, float)
    ]


def rows_of_text(columns: Items) -> list[str]:
    """Return the rows of one of MATLAB's matrices of UTF-16, which it stores column by column."""
    with np.errstate(invalid="ignore"):
        rows = columns.reshape(-1, columns.shape[-1]).T.astype("<u2") if columns.size else ()
    return [row.tobytes().decode("utf-16-le", "replace").strip(" \0") for row in rows]


class Attributes:
    """Looks a key up on an array, then in each group above it, then apart from `others`."""

    def __init__(self, facts: Facts, array: Array, others: Sequence[Array]) -> None:
        parts = array.path.split("/")
        own = ["/".join(parts[:depth]) for depth in range(len(parts), -1, -1)]
        taken = {path for other in others for path in _lineage(other.path)}
        self._scopes: list[list[tuple[str, Values]]] = [[] for _ in range(len(own) + 1)]
        stem = _plain(parts[-1])
        for path, values in facts.items():
            owner, _, key = path.rpartition("/")
            if owner in own:
                # "ecg_fs" beside "ecg" is as good as an attribute of it.
                is_prefixed = _plain(key).startswith(stem) and len(stem) > 2
                self._scopes[0] += [(_plain(key)[len(stem) :], values)] * is_prefixed
                self._scopes[own.index(owner)].append((_plain(key), values))
            elif not taken.intersection(_lineage(owner)).difference(own):
                self._scopes[-1].append((_plain(key), values))

    def rate(self, shown: str) -> Fraction | None:
        for stated in self._nearest(_RATE):
            numbers = {_number(value) for values in stated for value in values} - {None}
            rates = sorted(rate for rate in numbers if rate and rate > 0)
            if len(rates) > 1:
                raise UsageError(
                    f"{shown}: states the rates {float(rates[0]):g} and {float(rates[-1]):g} Hz; "
                    "give the right one with --fs or fs="
                )
            if rates:
                return rates[0]
        unit = SECONDS.get("".join(self.texts(_INTERVAL_UNIT, 1)).lower())
        interval = self.numbers(_INTERVAL, 1)
        return 1 / (unit * (_number(interval[0]) or 1)) if unit and any(interval) else None

    def names(self, leads: int) -> list[str]:
        # Alone, "name" is as likely the patient's as the lead's.
        names = self.texts(_NAMES, leads, own_only=leads == 1) or self.texts(_PLURALS, leads)
        if leads == 1:
            return names or self.texts(re.compile(r"labels|(?:lead|channel|sig)\w*names?|lead"), 1)
        return names if len(set(names)) > 1 else []

    def units(self, leads: int) -> list[str]:
        return self.texts(_UNITS, leads)

    def start_time(self) -> Stamp:
        parts = (self.texts(re.compile(key), 1) for key in ("(?:start)?date", "(?:start)?time"))
        both = " ".join(text for part in parts for text in part)
        return stamp_in("".join(self.texts(_START, 1))) or stamp_in(both)

    def comments(self) -> list[str]:
        stated = next(iter(self._nearest(_COMMENTS)), [])
        return [text for values in stated for text in values if isinstance(text, str) and text]

    def texts(self, key: re.Pattern[str], count: int, own_only: bool = False) -> list[str]:
        """Return a text for each of `count` leads. One text may list them, or serve for all."""
        for stated in self._nearest(key, own_only):
            for values in stated:
                texts = [value.strip() for value in values if isinstance(value, str)]
                if len(texts) == 1 < count:
                    listed = re.split(
                        r"\s*[,;]\s*" if re.search("[,;]", texts[0]) else " +", texts[0]
                    )
                    texts = listed if len(listed) == count else texts * count
                if len(texts) == count:
                    return texts
        return []

    def numbers(self, key: re.Pattern[str], count: int) -> list[float]:
        """Return a finite number for each of `count` leads. One may serve for all."""
        for stated in self._nearest(key):
            for values in stated:
                numbers = [v for v in values if not isinstance(v, str) and math.isfinite(v)]
                if len(numbers) == len(values) in (1, count):
                    return numbers * (count // len(numbers))
        return []

    def _nearest(self, key: re.Pattern[str], own_only: bool = False) -> list[list[Values]]:
        scopes = self._scopes[: 1 if own_only else None]
        found = ([values for name, values in scope if key.fullmatch(name)] for scope in scopes)
        return list(filter(None, found))


def _lineage(path: str) -> list[str]:
    parts = path.split("/")
    return ["/".join(parts[: depth + 1]) for depth in range(len(parts))]


def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def _number(value: str | float) -> Fraction | None:
    return number_of(value.lower().removesuffix("hz") if isinstance(value, str) else repr(value))
