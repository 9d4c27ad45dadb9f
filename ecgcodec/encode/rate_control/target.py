"""The samples that a lossy block stands for, and what must hold of its reconstruction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgcodec.decode.corrections import Corrections, Integers, InvalidRuns, Layer
from ecgcodec.encode.bounds import Bounds
from ecgcodec.encode.rate_control.corrections import correct
from ecgcodec.errors import BoundError
from ecgcodec.recording import Samples, Segment
from ecgcodec.recording.signal import INT32_MIN
from ecgcodec.registry import Budget
from ecgcodec.toolkit.measures import Distortion, distortion, sum_of_squares


@dataclass(frozen=True)
class Scale:
    """How one lead's integers are read throughout a block."""

    segment: Segment
    unit: str = ""


class _Lead:
    def __init__(self, samples: Samples, scale: Scale, bounds: Bounds) -> None:
        self.samples, self.segment = samples, scale.segment
        missing = samples == self.segment.invalid if self.segment.invalid is not None else None
        self.missing = missing if missing is not None and missing.any() else None
        kept = self.valid(samples)
        self.low, self.high = (int(kept.min()), int(kept.max())) if len(kept) else (0, 0)
        self.max_error = bounds.largest_error(self.segment.gain, scale.unit)
        original = distortion(kept, kept)
        if self.segment.baseline < INT32_MIN / 2:
            # Unsigned 32-bit samples are stored less 2**31. A PRD must hold either way.
            original = replace(
                original, mean=min(original.mean, original.mean - INT32_MIN, key=abs)
            )
        self.squared_error = bounds.squared_error(original, self.segment.gain, scale.unit)

    def valid(self, samples: Samples) -> Samples:
        return samples if self.missing is None else samples[~self.missing]

    def filled(self) -> Samples:
        """Return what is cheapest to code: lines across invalid samples, 0 for a constant."""
        if self.low == self.high:
            return np.zeros_like(self.samples)
        if self.missing is None:
            return self.samples
        known, unknown = np.flatnonzero(~self.missing), np.flatnonzero(self.missing)
        filled = self.samples.copy()
        filled[unknown] = np.rint(np.interp(unknown, known, self.samples[known]))
        return filled

    def needs_clamp(self, decoded: NDArray[np.int32] | Integers) -> bool:
        """Tell whether a reconstruction leaves the format's range or needs pinning to a value."""
        low, high, mark = self.segment.low, self.segment.high, self.segment.invalid
        least, most = int(decoded.min()), int(decoded.max())
        if self.low == self.high:
            return not least == most == self.low
        on_mark = mark is not None and least <= mark <= most and not self.encloses_mark
        return on_mark or least < min(low, self.low) or most > max(high, self.high)

    @property
    def encloses_mark(self) -> bool:
        return self.segment.invalid is not None and self.low < self.segment.invalid < self.high

    def errors(self, decoded: NDArray[np.int32] | Integers) -> Integers:
        errors: Integers = np.subtract(self.samples, decoded, dtype=np.int64)
        if self.missing is not None:
            errors[self.missing] = 0
        return errors


class Target:
    """A block's original samples under bounds. `filled` is what a codec should encode."""

    def __init__(self, samples: Samples, scales: Sequence[Scale], bounds: Bounds) -> None:
        leads = [_Lead(row, scale, bounds) for row, scale in zip(samples, scales, strict=True)]
        self._leads = leads
        self.samples = samples
        self.bounded = bool(replace(bounds, ratio=None))
        self.filled = np.stack([lead.filled() for lead in leads])
        self.filled.flags.writeable = False
        self.spans = np.array([lead.high - lead.low for lead in leads], np.float64)
        self.counts = np.array([len(lead.valid(lead.samples)) for lead in leads], np.float64)
        self.budget = Budget(
            np.array([lead.squared_error for lead in leads]),
            np.array([lead.max_error for lead in leads]),
        )

    def squared_errors(self, decoded: Samples) -> NDArray[np.float64]:
        """Return each lead's sum of squared errors over its valid samples."""
        pairs = zip(self._leads, decoded, strict=True)
        return np.array([sum_of_squares(x.errors(row).astype(np.float64)) for x, row in pairs])

    def corrections(self, decoded: Samples, *, for_any_decompressor: bool = False) -> Corrections:
        """Return what makes a codec's output keep every promise."""
        ranges, invalid = {}, {}
        layers: list[Layer] = []
        for index, (lead, row) in enumerate(zip(self._leads, decoded, strict=True)):
            clamp = for_any_decompressor or lead.needs_clamp(row)
            wide = np.clip(row, lead.low, lead.high) if clamp else row
            layer = correct(index, lead.errors(wide), lead.squared_error, lead.max_error)
            if layer:
                corrected = wide.astype(np.int64)
                layer.add_to(corrected)
                if not clamp and lead.needs_clamp(corrected):
                    clamp, wide = True, np.clip(row, lead.low, lead.high)
                    layer = correct(index, lead.errors(wide), lead.squared_error, lead.max_error)
            layers += filter(None, (layer, _avoid_invalid(index, lead, wide, layer)))
            if clamp:
                ranges[index] = lead.low, lead.high
            if lead.missing is not None or (for_any_decompressor and lead.encloses_mark):
                assert lead.segment.invalid is not None
                missing = lead.samples == lead.segment.invalid
                edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
                invalid[index] = InvalidRuns(lead.segment.invalid, edges)
        return Corrections(ranges, invalid, layers)

    def check(self, decoded: Samples, codec: str) -> tuple[Distortion, ...]:
        """Measure the decoded integers, and refuse them if they break any promise."""
        losses = []
        for lead, row in zip(self._leads, decoded, strict=True):
            kept = lead.valid(row)
            loss = distortion(lead.valid(lead.samples), kept)
            mark = lead.segment.invalid
            if (
                loss.max_error > lead.max_error
                or loss.squared_error > lead.squared_error * (1 + 1e-10)
                or (mark is not None and ((row == mark) != (lead.samples == mark)).any())
                or (len(kept) > 0 and lead.needs_clamp(kept))
            ):
                raise BoundError(f"{codec} does not meet the bound; choose another codec")
            losses.append(loss)
        return tuple(losses)


def _avoid_invalid(index: int, lead: _Lead, decoded: Samples, layer: Layer | None) -> Layer | None:
    """Return corrections that move samples off the invalid value, towards their originals."""
    if not lead.encloses_mark:
        return None
    corrected = decoded.astype(np.int64)
    if layer:
        layer.add_to(corrected)
    errors = lead.errors(corrected)
    positions = np.flatnonzero((corrected == lead.segment.invalid) & (errors != 0))
    return Layer(index, 1, 0, positions, np.sign(errors[positions])) if len(positions) else None
