"""The sampling rate that the lines before a table state."""

import re
from fractions import Fraction

from ecgcodec_builtin.formats.shared.fields import number_of
from ecgcodec_builtin.formats.text.heading.units import SECONDS

_THIN = "[ '\u2019\xa0\u2009\u202f]"
_FIGURE = rf"(?P<figure>[1-9]\d?{_THIN}\d{{3}}\b|\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_RATE = re.compile(
    r"(?:sampl\w*[ _.-]*(?:rate|freq\w*)|abtast\w*|\b(?:fs|sfreq|srate)\b|samples per second)"
    rf"(?P<between>[^\d\n]{{0,16}}){_FIGURE}\s*(?P<kilo>k)?",
    re.I,
)
_HERTZ = re.compile(
    rf"{_FIGURE}\s*(?P<kilo>k)?"
    r"(?:hz|her[ctz]|гц|герц|χερτζ|ヘルツ|赫|헤르츠|הרץ|هرتز|เฮิรตซ์|हर्ट्ज)",
    re.I,
)
_FILTER = re.compile(r"filt|pass|notch|low|high|mains|line|band|cut|power|[hl]pf", re.I)
_PERIODS = (
    re.compile(
        r"^\W*(?:sampl\w*[ _])?(?:interval|period)"
        rf"(?P<between>[^\d\n]{{1,16}}){_FIGURE}\s*(?P<unit>\w*)",
        re.I,
    ),
    re.compile(rf"(?P<between>){_FIGURE}\s*(?P<unit>\w+)/sample", re.I),
)
_ECG = re.compile(r"e[ck]g", re.I)


class UnclearRateError(Exception):
    """The lines state a rate, but it can be read in two ways."""


def stated_rate(lines: list[str]) -> Fraction | None:
    """Return the rate in hertz, or raise `UnclearRateError`."""
    keyed = [match for line in lines if (match := _RATE.search(line))]
    # A device with several sensors states a rate for each.
    keyed = [match for match in keyed if _ECG.search(match.string[: match.start()])] or keyed
    rates = {rate for match in keyed if (rate := _hertz(match))}
    if len(rates) > 1:
        listed = " and ".join(f"{float(rate):g}" for rate in sorted(rates))
        raise UnclearRateError(f"the heading states {listed} Hz")
    if keyed:
        return rates.pop() if rates else None
    for line in lines:
        if period := _period(line):
            return 1 / period
    # In another language the key is unknown, but a lone frequency above the mains is the rate.
    matches = (match for line in lines if (match := _HERTZ.search(line)))
    rates = {_hertz(match) or Fraction(0) for match in matches if not _FILTER.search(match.string)}
    return rates.pop() if len(rates) == 1 and min(rates) > 60 else None


def states_rate(line: str) -> bool:
    try:
        return bool(stated_rate([line]))
    except UnclearRateError:
        return True


def _hertz(match: re.Match[str]) -> Fraction | None:
    text, between = re.sub(_THIN, "", match["figure"]), match.groupdict().get("between", "")
    if match["kilo"] or "khz" in between.lower():
        return (number_of(text) or Fraction(0)) * 1000 or None
    # No ECG is sampled at 1.000 Hz, so that is a thousand.
    if re.fullmatch(r"[1-9][.,]\d{3}", text):
        return Fraction(text[0] + text[2:])
    if re.fullmatch(r"[1-4]\d[.,]000", text):
        raise UnclearRateError(f"the mark in its {text!r} may set off decimals or thousands")
    # "Rate,500,500" has a cell for each lead, where "Rate,511,422 hertz" has a decimal comma.
    if "," in between and "," in text and not match.string[match.end() :][:1].isalpha():
        cells = set(filter(None, match.string[match.start("figure") :].strip().split(",")))
        if len(cells) == 1:
            return number_of(cells.pop())
        if '"' not in between:
            raise UnclearRateError(f"its {text!r} may be one rate or two")
    return number_of(text)


def _period(line: str) -> Fraction | None:
    """Return the seconds between samples. The unit follows the figure, or else the key."""
    for match in filter(None, (pattern.search(line) for pattern in _PERIODS)):
        words = [match["unit"]] if match["unit"] else re.findall(r"[^\W_]+", match["between"])
        unit = next(filter(None, (SECONDS.get(word.lower()) for word in words)), None)
        if unit and (figure := number_of(re.sub(_THIN, "", match["figure"]))):
            return figure * unit
    return None
