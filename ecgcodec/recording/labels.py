"""What a signal's label, unit and rate mean."""

import math
import re
from enum import StrEnum
from fractions import Fraction
from functools import lru_cache
from numbers import Rational

from ecgcodec.errors import InputError


class Kind(StrEnum):
    """Whether a signal is an ECG. Lossy encoding leaves `OTHER` signals exact."""

    UNKNOWN = "unknown"
    ECG = "ecg"
    OTHER = "other"


_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}
_NO_UNIT = {"", "adu", "adc", "nu", "au", "a.u.", "count", "counts", "lsb", "raw"}
_LEAD = re.compile(
    r"(lead[ _]?)?(m?l?i{1,3}|-?av[rlf]|v[1-9]?r?|mcl[1-6]?|v[xyz]|c[cms][1-6]|d[1-3]|mv[1-6])"
)
_ECG = re.compile(r"e[ck]g")
_OTHER = re.compile(
    r"e[emo]g|resp|pleth|ppg|s[ap]o2|co2|temp|flow|snor|thor|abdo|pulse|status|marker|event|trig"
    r"|gyro|(?<![a-z])(eda|gsr|acc|abp|art|cvp|pap|icp|n?bp|hr|nseq|time)(?![a-z])"
)


@lru_cache(maxsize=1024)
def kind_of(name: str, unit: str) -> Kind:
    """Judge a signal by its label and unit."""
    name, unit = name.strip().lower(), unit.strip().lower()
    if unit not in _VOLTS and unit not in _NO_UNIT:
        return Kind.OTHER
    if _ECG.search(name) or _LEAD.fullmatch(name):
        return Kind.ECG
    return Kind.OTHER if _OTHER.search(name) else Kind.UNKNOWN


def unit_factor(source: str, target: str) -> float | None:
    """Return how many `target` make one `source`, or None where they measure different things."""
    if source == target:
        return 1.0
    have, want = _VOLTS.get(source.strip().lower()), _VOLTS.get(target.strip().lower())
    if have is None or want is None:
        return None
    return float(f"{have / want:.0e}")


def to_rate(fs: float | Fraction | str) -> Fraction:
    """Return the exact sampling rate that a number stands for: 0.3 is 3/10."""
    try:
        if isinstance(fs, bool):
            raise TypeError
        if isinstance(fs, Rational):
            rate = Fraction(int(fs.numerator), int(fs.denominator))
        elif isinstance(fs, str):
            rate = Fraction(fs) if "/" in fs else to_rate(float(fs))
        else:
            rate = Fraction(float(fs)).limit_denominator(10**6)
            if float(rate) != float(fs):
                rate = Fraction(repr(float(fs)))
        usable = rate > 0 and max(rate.numerator, rate.denominator) < 2**64 and math.isfinite(rate)
    except (TypeError, ValueError, ArithmeticError):
        usable = False
    if not usable:
        raise InputError(f"the sampling rate must be a positive number of hertz, not {fs!r}")
    return rate
