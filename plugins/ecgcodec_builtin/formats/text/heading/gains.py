"""The gains and baselines that the lines before a table state."""

import re
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from ecgcodec_builtin.formats.text.heading.units import SECONDS, VOLTS

_GAIN_KEY = re.compile(
    r"gain|scal(?:e|ing)|resolution|sensitivity|lsb|conversion|calibration|multiplier|factor"
    r"|divi[sd]|amplif|verst[aä]rkung|aufl[oö]sung"
    r"|(?:counts?|units?|adu|volts?|[mµu]v)[ _]?(?:per|/)"
)
_BASELINE_KEY = re.compile(r"\W*(?:adc[ _]?)?(?:baseline|zero|offset)s?\W*(?:adu|counts)?\W*", re.I)
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_STATEMENT = re.compile(rf"(.{{2,60}}?)[\s,;:=\"|x]+(?=(?:1/)?{_NUMBER}(?![^:=]*[:=]))(.*)", re.I)
_VOLT = "|".join(sorted(VOLTS, key=len, reverse=True))
_COUNT = r"(?:adu|adc(?: units?)?|counts?|lsb|bits?|units?|digits?|steps?)"
_PER = r"[ _]*(?:/|per)[ _]*"
_COUNTS_A_VOLT = re.compile(rf"(?:{_COUNT}|\d){_PER}({_VOLT})\b", re.I)
_VOLTS_A_COUNT = re.compile(rf"(?<![a-z])({_VOLT}){_PER}{_COUNT}", re.I)
_STEP = re.compile(rf"(?:resolution|lsb|aufl).*?(?<![a-z])({_VOLT})\b", re.I)
# The gain of a display, the width of a converter, and what is about time or filters.
_UNRELATED = re.compile(r"[cm]m ?/|/ ?[cm]m|\d[- ]?bits?\b|\(bits?\)|time|date|hz|filter", re.I)
_NEXT_STATEMENT = re.compile(
    r"(?<=[\w)])(?:[,;|\t]\s*(?=[a-z][\w ()/]{0,30}[:=]|\d\d?[- ]?bits?\b)| +(?=[a-z]\w*=))", re.I
)
# "200(1024)/mV" has the baseline in brackets.
_WFDB_GAIN = re.compile(rf"\d\((-?\d{{1,10}})\)/(?:{_VOLT})\b", re.I)
_ONE_VOLT = re.compile(
    rf"(?:\D*\W)?1 ?({_VOLT})\s*[:=,;\t]\s*(\d{{1,10}}(?:\.\d{{1,10}})?)\s*{_COUNT}?\W*", re.I
)
_FIGURE_LAST = re.compile(r"[^\W\d]\W*[:=,;\t]\s*\d+(?:[.,]\d+)?[^\d:]*$")
_MOST_BITS = 32


class Gain(NamedTuple):
    """Counts for each `unit`. Without a unit, the figure may as well be an amplifier's."""

    counts: float
    unit: str
    line: str


@dataclass
class Calibration:
    """`gains` and `baselines` are empty, or have one entry for all signals, or one for each.

    `unknown` are the other lines that state a number, any of which may be a gain.
    """

    gains: list[Gain] = field(default_factory=list)
    baselines: list[float] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)


def stated_calibration(lines: list[str], separator: str) -> Calibration:
    stated = Calibration()
    for line in chain.from_iterable(map(_statements, lines)):
        lowered = line.lower()
        if match := _WFDB_GAIN.search(line):
            stated.baselines.append(float(match[1]))
            line = line.replace(f"({match[1]})", "")
        elif (match := _ONE_VOLT.fullmatch(line)) and float(match[2]):
            stated.gains.append(Gain(float(match[2]), VOLTS.get(match[1].lower(), ""), line))
            continue
        is_gain = _GAIN_KEY.search(lowered[:60])
        if not (is_gain or "baseline" in lowered or "zero" in lowered or "offset" in lowered):
            if _FIGURE_LAST.search(line) and not (_UNRELATED.search(line) or "sampl" in lowered):
                stated.unknown.append(line)
            continue
        if _UNRELATED.search(line) or not (match := _STATEMENT.fullmatch(line)):
            continue
        figures = _figures(match[2], separator)
        if _BASELINE_KEY.fullmatch(match[1]):
            stated.baselines += figures
        elif is_gain and _GAIN_KEY.search(match[1].lower()) and all(figures):
            stated.gains += filter(None, (_gain(figure, line) for figure in figures))
    return stated


def _statements(line: str) -> list[str]:
    """Split a line such as "fs=250 Hz, gain=200"."""
    first = re.search("[:=]", line)
    if not first:
        return [line]
    value, *others = _NEXT_STATEMENT.split(line[first.end() :])
    return [line[: first.end()] + value, *others]


def _figures(text: str, separator: str) -> list[float]:
    if separator != "," or re.match(r"0,\d", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    if any(word in SECONDS for word in re.findall(r"[^\W\d]+", text.lower())):
        return []
    figures = []
    for over, figure in re.findall(rf"(1/)?({_NUMBER})", text, re.I):
        value = float(figure) if 1e-30 < abs(float(figure)) < 1e30 else 0
        figures.append(1 / value if over and value else value)
    return figures


def _gain(figure: float, line: str) -> Gain | None:
    if match := _COUNTS_A_VOLT.search(line):
        return Gain(figure, VOLTS.get(match[1].lower(), ""), line)
    if match := _VOLTS_A_COUNT.search(line) or _STEP.search(line):
        return Gain(1 / figure, VOLTS.get(match[1].lower(), ""), line)
    is_width = "resolution" in line.lower() and figure.is_integer() and figure <= _MOST_BITS
    return None if is_width else Gain(figure, "", line)
