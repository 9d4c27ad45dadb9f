"""What a user may ask of a lossy encoding, and what that allows in counts."""

import math
import numbers
import re
from dataclasses import dataclass, fields
from fractions import Fraction

from ecgcodec.errors import UsageError
from ecgcodec.recording import unit_factor
from ecgcodec.toolkit.measures import Distortion

_AMOUNT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\s\d.,+-]\S*)?\s*")
_COUNTS = ("", "count", "counts", "adu", "lsb")
_LARGEST = 1e30  # Beyond any 32-bit error, and safe to square.
# Whoever checks a bound sums in another order, so stay clear of rounding at its edge.
_MARGIN = 1 - 1e-9


@dataclass(frozen=True)
class Amount:
    """An error in counts, or in `unit` if there is one."""

    value: float
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.value:.15g}{self.unit}"

    def counts(self, gain: float, unit: str) -> float:
        """Return it in counts of a scale, whose unit must convert to this one's."""
        if not self.unit:
            return self.value
        factor = unit_factor(self.unit, unit)
        assert factor is not None
        # As decimals, so that 15 uV at 200 counts a millivolt is 3 and not just under it.
        exact = math.prod(Fraction(repr(float(x))) for x in (self.value, factor, abs(gain)))
        return float(min(exact, Fraction(_LARGEST)))


def _parse(name: str, given: object) -> Amount:
    if isinstance(given, Amount):
        return given
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        value, unit = math.inf if abs(given) > 1e300 else float(given), ""  # type: ignore[operator]
    elif isinstance(given, str) and (match := _AMOUNT.fullmatch(given)):
        value, unit = float(match[1]), match[2] or ""
    else:
        example = "4 or '10uV'" if name in ("max_error", "rms") else "5"
        raise UsageError(f"{name} must be a number such as {example}, not {given!r}")
    if not 0 <= value < _LARGEST:
        raise UsageError(f"{name} must be a finite number that is not negative, not {given!r}")
    return Amount(abs(value), "" if unit.lower() in _COUNTS else unit)


def _plain(name: str, given: object, suffix: str) -> float:
    amount = _parse(name, given)
    if amount.unit not in ("", suffix):
        raise UsageError(f"{name} takes no unit: write {amount.value:g}, not {given!r}")
    return amount.value


@dataclass(frozen=True)
class Bounds:
    """The loss that is accepted. All that are given hold together, on each lead."""

    max_error: Amount | None = None
    rms: Amount | None = None
    prdn: float | None = None
    prd: float | None = None
    ratio: float | None = None

    @staticmethod
    def parse(
        max_error: object = None,
        rms: object = None,
        prdn: object = None,
        prd: object = None,
        ratio: object = None,
    ) -> "Bounds":
        """Check numbers, or text such as "10uV"."""
        bounds = Bounds(
            None if max_error is None else _parse("max_error", max_error),
            None if rms is None else _parse("rms", rms),
            None if prdn is None else _plain("prdn", prdn, "%"),
            None if prd is None else _plain("prd", prd, "%"),
            None if ratio is None else _plain("ratio", ratio, "x"),
        )
        if bounds.ratio is not None and bounds.ratio < 1:
            raise UsageError(
                f"ratio is the original's size over the file's, so at least 1, not {ratio!r}"
            )
        return bounds

    def __bool__(self) -> bool:
        return any(getattr(self, field.name) is not None for field in fields(self))

    def __str__(self) -> str:
        asked = ((field.name, getattr(self, field.name)) for field in fields(self))
        return " ".join(
            f"{name}={value if isinstance(value, Amount) else Amount(value)}"
            for name, value in asked
            if value is not None
        )

    @property
    def exact(self) -> bool:
        """Whether one of the bounds is zero, which asks for a lossless file."""
        amounts = [amount.value for amount in (self.max_error, self.rms) if amount]
        return 0 in (*amounts, self.prdn, self.prd)

    def check_unit(self, lead: str, unit: str, calibrated: bool) -> None:
        """Refuse a bound whose unit does not convert to this lead's."""
        for name, amount in (("max_error", self.max_error), ("rms", self.rms)):
            if not amount or not amount.unit:
                continue
            if not calibrated or not unit:
                raise UsageError(
                    f"{name}={amount} needs the gain and unit of lead {lead!r}, which are not "
                    "known; give them, or give the bound in counts as a bare number"
                )
            if unit_factor(amount.unit, unit) is None:
                raise UsageError(
                    f"{name}={amount} does not convert to {unit!r}, the unit of lead {lead!r}; "
                    "give the bound in that unit, or in counts as a bare number"
                )

    def largest_error(self, gain: float, unit: str) -> float:
        """Return the whole number of counts by which a sample may be off, or infinity."""
        return float(math.floor(self.max_error.counts(gain, unit))) if self.max_error else math.inf

    def squared_error(self, original: Distortion, gain: float, unit: str) -> float:
        """Return the sum of squared errors, in counts, that a stretch of a lead may have.

        Stretches that each keep to it make a lead that does: counts and energies add up, and
        the variation of the whole is at least the sum of its parts'.
        """
        allowed = [math.inf]
        if self.rms:
            allowed.append(self.rms.counts(gain, unit) ** 2 * original.count)
        if self.prdn is not None:
            allowed.append((self.prdn / 100) ** 2 * original.variation)
        if self.prd is not None:
            allowed.append((self.prd / 100) ** 2 * original.energy)
        return min(allowed) * _MARGIN
