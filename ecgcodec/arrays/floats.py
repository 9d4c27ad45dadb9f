"""Arrays of floats as samples: exactly where they have a step, or rounded as the user allows."""

import json
import math
import numbers
import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ecgcodec.encode.bounds import Amount
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import BoundError, DamagedError, InputError, UsageError, warn
from ecgcodec.recording import Step, unit_factor
from ecgcodec.toolkit.floats import FloatCode, Pieces, fit_floats, round_floats
from ecgcodec.toolkit.grids import Floats, Grid

# Rounding takes about a hundredth of a bound, and leaves the rest to the codec.
_STEPS_IN_LARGEST_ERROR = 32
_STEPS_IN_RMS = 32
_STEPS_IN_PEAK = 1 << 15
_HARMLESS_STEPS = 1 / 16
_PIECE_FRAMES = 1 << 20
_LARGEST_CODES = 1 << 28
# Rounding errors are kept in the header, at some bytes each.
_MOST_ERRORS = 1 << 21


class Quantised(NamedTuple):
    """Each lead's code, the rounding if there is any, and the settings that leave room for it."""

    codes: list[FloatCode]
    history: tuple[Step, ...]
    settings: Settings


def _pieces(lead: Floats) -> Pieces:
    native = lead.dtype.newbyteorder("=")
    starts = range(0, len(lead), _PIECE_FRAMES)
    return lambda: (np.ascontiguousarray(lead[at : at + _PIECE_FRAMES], native) for at in starts)


def are_whole(table: Floats) -> bool:
    """Tell whether all finite values are whole numbers within 32 bits."""
    leads = (lead[np.isfinite(lead)] for lead in table)
    return all(not Grid().misses(lead) and Grid().holds(lead) for lead in leads)


def code_leads(
    table: Floats, units: Sequence[str], settings: Settings, resolution: float | None
) -> Quantised:
    """Decide how a (leads, frames) table of floats becomes integers."""
    if resolution is not None:
        return _at_resolution(table, units, settings, resolution)
    codes, grid, room, lossy = [], None, _MOST_ERRORS, settings.lossy
    for number, lead in enumerate(table):
        code = fit_floats(_pieces(lead), grid, most_errors=0 if lossy else len(lead))
        if code is None and lossy:
            return _within_bounds(table, units, settings)
        if code is None:
            raise InputError(_refusal(None, number))
        # Other exceptions than these are zeros and what is not finite.
        odd = lead[code.exceptions[0]]
        if not odd[np.isfinite(odd)].any():
            grid = code.grid
        elif (room := room - len(odd)) < 0:
            raise InputError(_refusal(code.grid, number))
        codes.append(code)
    if room < _MOST_ERRORS:
        warn(
            f"{_MOST_ERRORS - room:,} floats are off their step by a rounding error, as in a lead "
            "computed from others; they are kept, but resolution= would give a far smaller file"
        )
    bounds = settings.bounds
    if replace(bounds, ratio=None) and not bounds.exact and any(map(_too_narrow, table, codes)):
        finest = min(1 / code.grid.gain for code in codes)
        return _rounded(table, codes, units, settings, bare=finest)
    largest = bounds.max_error
    if largest and not largest.unit and 0 < largest.value < 1:
        warn(
            f"max_error={largest} counts steps of {1 / codes[0].grid.gain:g}, so nothing is lost; "
            "for an error in the array's units, give unit= and a bound such as '10uV'"
        )
    return Quantised(codes, (), settings)


def _refusal(grid: Grid | None, number: int) -> str:
    if grid and not grid.baseline:
        return (
            f"the floats of lead {number} have a step but, as a lead computed from others has, "
            "more rounding errors than can be stored exactly; remove the errors with "
            f"resolution={1 / grid.gain:.12g}, or allow a loss with a bound such as max_error="
        )
    return (
        f"the floats of lead {number} are not integers times a step, so they cannot be stored "
        "exactly; allow a loss with a bound such as max_error= or prdn=, or round them with "
        "resolution="
    )


def _too_narrow(lead: Floats, code: FloatCode) -> bool:
    """Tell whether a lead's type rounds the values on its grid by a fair part of a step."""
    grid, values = code.grid, lead[np.isfinite(lead)]
    if not len(values):
        return False
    counts = np.add.outer(grid.counts(np.array([values.min(), values.max()])), np.arange(-16, 17))
    errors = grid.values(counts, lead.dtype) - grid.values(counts)
    return bool(np.abs(errors).max() * grid.gain > _HARMLESS_STEPS)


def _at_resolution(
    table: Floats, units: Sequence[str], settings: Settings, resolution: float
) -> Quantised:
    if not isinstance(resolution, numbers.Real) or not 1e-300 < resolution < 1e300:
        raise UsageError(f"resolution must be a positive number, not {resolution!r}")
    step = float(resolution)
    # Dividing by 1,000 gives 0.003, where multiplying by 0.001 may not.
    grid = Grid(round(1 / step)) if step < 1 and 1 / round(1 / step) == step else Grid(step, False)
    codes = [round_floats(_pieces(lead), grid) for lead in table]
    if not any(grid.misses(lead[np.isfinite(lead)]) for lead in table):
        exact = (fit_floats(_pieces(lead), grid, insist=True) for lead in table)
        return Quantised(
            [fit or code for fit, code in zip(exact, codes, strict=True)], (), settings
        )
    if settings.bounds.exact:
        raise UsageError("a bound of 0 allows no rounding; leave out the bound or the resolution")
    return _rounded(table, codes, units, settings, bare=step)


def _own_units(amount: Amount | None, unit: str, bare: float) -> float:
    """Return a bound in a lead's own unit, where a bare 1 is `bare`. Infinity if there is none."""
    factor = amount and (unit_factor(amount.unit, unit) if amount.unit else bare)
    return amount.value * factor if amount and factor else math.inf


def _finite(lead: Floats) -> Floats:
    return lead[np.isfinite(lead)].astype(np.float64)


def _norm(values: Floats) -> float:
    peak = float(np.abs(values).max(initial=0))
    return peak * float(np.linalg.norm(values / peak)) if peak else 0.0


def _within_bounds(table: Floats, units: Sequence[str], settings: Settings) -> Quantised:
    """Round to a step that is small beside every bound. Bare bounds are in the array's units."""
    bounds, step = settings.bounds, math.inf
    varies = [bool(len(values) and np.ptp(values)) for values in map(_finite, table)]
    for lead, unit in compress(zip(table, units, strict=True), varies):
        values = _finite(lead)
        rms = [_own_units(bounds.rms, unit, 1)]
        for percent, centred in ((bounds.prdn, values - values.mean()), (bounds.prd, values)):
            rms += [percent / 100 * _norm(centred) / math.sqrt(len(values))] if percent else []
        largest = _own_units(bounds.max_error, unit, 1) / (_STEPS_IN_LARGEST_ERROR + 0.6)
        finest = min(largest, min(rms) / _STEPS_IN_RMS)
        step = min(step, finest if finest < math.inf else np.abs(values).max() / _STEPS_IN_PEAK)
    if not 1e-300 < step < 1e300:
        raise InputError("the floats are too large or too small to round; scale them first")
    grid = Grid(float(f"{step:.3e}"), divide=False)
    codes = [
        (not v and fit_floats(_pieces(lead))) or round_floats(_pieces(lead), grid)
        for lead, v in zip(table, varies, strict=True)
    ]
    return _rounded(table, codes, units, settings, bare=1)


def _rounded(
    table: Floats, codes: list[FloatCode], units: Sequence[str], settings: Settings, bare: float
) -> Quantised:
    """Take the rounding out of each bound, so that it holds against the floats that were given."""
    bounds, left = settings.bounds, dict[str, float]()
    step = 1 / codes[0].grid.gain
    for number, (lead, code, unit) in enumerate(zip(table, codes, units, strict=True)):
        if settings.preset is None:
            bounds.check_unit(str(number), unit, bool(unit))
        values = _finite(lead)
        rounded = code.grid.values(code.grid.counts(values))
        if not len(values) or (not np.ptp(values) and rounded[0] == values[0]):
            continue
        step, root = 1 / code.grid.gain, math.sqrt(len(values))
        # Decoded values are rounded once more, to the array's type.
        errors = np.abs(rounded - values) + np.finfo(lead.dtype).eps * (np.abs(values) + step)
        room = {
            "max_error": (_own_units(bounds.max_error, unit, bare) - errors.max()) / step,
            "rms": (_own_units(bounds.rms, unit, bare) - _norm(errors) / root) / step,
        }
        for name, centre in (("prdn", True), ("prd", False)):
            if percent := getattr(bounds, name):
                given = _norm(values - values.mean() * centre)
                coded = _norm(rounded - rounded.mean() * centre) or math.inf
                room[name] = (percent * given - 100 * _norm(errors)) / coded
        for name, amount in room.items():
            if amount < math.inf:
                left[name] = min(left.get(name, math.inf), amount * (1 - 2e-4))
    if short := [name for name, amount in left.items() if amount < 0]:
        raise BoundError(
            f"rounding {table.dtype.name} to steps of {step:g} alone exceeds {short[0]}; "
            "loosen it, or choose a finer resolution"
        )
    if left:
        limits: dict[str, Any] = dict.fromkeys(("max_error", "rms", "prdn", "prd", "preset"))
        limits |= {name: float(f"{amount:.4e}") for name, amount in left.items()}
        settings = replace(settings, **limits)
    asked = f" for {bounds}" if left else ""
    return Quantised(codes, (Step("loss", "rounding", f"resolution={step:.6g}{asked}"),), settings)


def pack_codes(codes: Sequence[FloatCode]) -> bytes:
    """Return the codes as the array's layout holds them. Leads that are all alike share one."""
    stored = [code.to_json() for code in codes]
    stored = stored[:1] if stored.count(stored[0]) == len(stored) else stored
    return zlib.compress(json.dumps(stored, separators=(",", ":")).encode(), 9, wbits=-15)


def parse_codes(data: bytes, leads: int) -> list[FloatCode]:
    try:
        stored = json.loads(zlib.decompressobj(-15).decompress(data, _LARGEST_CODES))
        if not isinstance(stored, list) or len(stored) not in (1, leads):
            raise ValueError("it does not fit the leads")
    except (zlib.error, ValueError, RecursionError) as error:
        raise DamagedError(f"the description of the floats is malformed: {error}") from error
    return [FloatCode.from_json(code) for code in stored] * (leads // len(stored))
