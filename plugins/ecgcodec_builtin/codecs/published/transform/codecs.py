"""The transform codecs (Alemayehu 2008, section 4.4 and table 6.7)."""

from dataclasses import dataclass, replace

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Section, Sections, Tuner
from ecgcodec_builtin.codecs.published.options import TransformOptions
from ecgcodec_builtin.codecs.published.tolerance import ToleranceCodec, Tolerances
from ecgcodec_builtin.codecs.published.transform.bases import BITS, NAMES, fixed_basis
from ecgcodec_builtin.integers import HIGHEST, LOWEST, Fields, rounded

_STEP_BITS = 4  # Steps are in sixteenths of a count.
_LARGEST = 2**39  # A coefficient times its step: 128 of them times 2**16 fit 64 bits.
_STORED_BITS = 11  # The precision of a stored basis.
_MIXING_BITS, _MIXING_LIMIT = 10, 2**18  # 256 products of a weight and a sample fit 64 bits.
_COMPONENT_GAIN = 4  # Components are in quarter counts, so that rounding them adds little error.
_LEAST_SCALED_TOLERANCE = 0.5  # Scaling a lead down by more would magnify that rounding.
# A lead that is a sum of others has their errors, so its own tolerance would rise without end.
_BALANCING_ROUNDS, _MOST_IMBALANCE = 6, 3.0


class Transform(ToleranceCodec):
    def encode_at(
        self, block: Block, options: TransformOptions, tolerances: Tolerances
    ) -> Sections:
        size = options.size
        header, vectors, values = Fields.writer(), Fields.writer(), Fields.writer()
        header.put([NAMES.index(options.basis)])
        header.put([size.bit_length() - 1])
        for lead, tolerance in zip(block.samples, tolerances, strict=True):
            mean, step = round(lead.mean()), max(1, round(2 * tolerance * 2**_STEP_BITS))
            windows = np.pad(lead - np.float64(mean), (0, -len(lead) % size), mode="edge")
            windows = windows.reshape(-1, size)
            if options.basis == NAMES[0]:
                stored = np.linalg.eigh(windows.T @ windows)[1].T[::-1]
                stored = rounded(stored * 2**_STORED_BITS, 2**_STORED_BITS)
                basis = stored << (BITS - _STORED_BITS)
            else:
                basis = fixed_basis(options.basis, size)
            # Rounding leaves the basis not quite orthogonal, so invert it and do not transpose.
            exact = windows @ np.linalg.inv(basis / 2**BITS)
            coefficients = rounded(exact * 2**_STEP_BITS / step, _LARGEST // step)
            used = int(np.flatnonzero(coefficients.any(axis=0)).max(initial=0)) + 1
            for field in (mean, step, used):
                header.put([field])
            if options.basis == NAMES[0]:
                vectors.put(stored[:used])
            values.put_differences(coefficients[:, 0])
            values.put(coefficients[:, 1:used])
        return {
            Section.PARAMETERS: header.finish(),
            Section.WEIGHTS: vectors.finish(),
            Section.COEFFICIENTS: values.finish(),
        }

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        header, vectors, values = (
            Fields.reader(sections.get(section, b""))
            for section in (Section.PARAMETERS, Section.WEIGHTS, Section.COEFFICIENTS)
        )
        name = NAMES[header.take_one(0, len(NAMES) - 1, "the number of the basis")]
        size = 1 << header.take_one(1, 7, "the logarithm of the transform's size")
        count = -(-shape.frames // size)
        samples = np.empty((shape.leads, shape.frames), dtype=np.int32)
        for lead in samples:
            mean = header.take_one(LOWEST, HIGHEST, "a lead's mean")
            step = header.take_one(1, _LARGEST, "the step")
            used = header.take_one(1, size, "the number of basis vectors")
            if name == NAMES[0]:
                stored = vectors.take(used * size, -(2**_STORED_BITS), 2**_STORED_BITS, "a basis")
                basis = stored.reshape(used, size) << (BITS - _STORED_BITS)
            else:
                basis = fixed_basis(name, size)[:used]
            limit = _LARGEST // step
            first = values.take_differences((count,), -limit, limit, "coefficients")
            rest = values.take(count * (used - 1), -limit, limit, "coefficients")
            coefficients = np.column_stack([first, rest.reshape(count, used - 1)]) * step
            sums = (coefficients @ basis).reshape(-1)[: shape.frames]
            offsets = ((sums >> (BITS + _STEP_BITS - 1)) + 1) >> 1
            lead[:] = np.clip(mean + offsets, LOWEST, HIGHEST)
        return samples


class DualKlt(Transform):
    """Rotates the leads onto their principal axes, and gives the components to `transform`."""

    def encode_at(
        self, block: Block, options: TransformOptions, tolerances: Tolerances
    ) -> Sections:
        # All components get one step, so a lead that may lose more is first scaled down.
        finest = max(float(tolerances.min()), _LEAST_SCALED_TOLERANCE)
        scales = np.clip(tolerances / finest, 1, _MIXING_LIMIT >> _MIXING_BITS)[:, None]
        means = rounded(block.samples.mean(axis=1), -LOWEST)
        centred = (block.samples - means[:, None]).astype(np.float64)
        axes = np.linalg.eigh((centred / scales) @ (centred / scales).T)[1][:, ::-1]
        mixing = rounded(scales * axes * 2**_MIXING_BITS / _COMPONENT_GAIN, _MIXING_LIMIT)
        components = rounded(np.linalg.solve(mixing / 2**_MIXING_BITS, centred), HIGHEST)
        setup = Fields.writer()
        setup.put(means)
        setup.put(mixing)
        rotated = replace(block, samples=components.astype(np.int32))
        common = np.full(len(means), _COMPONENT_GAIN * tolerances.min())
        sections = super().encode_at(rotated, options, common)
        return {Section.NETWORK_SETUP: setup.finish(), **sections}

    def tune(self, block: Block, options: TransformOptions) -> Tuner | None:
        """Balance the leads against their budgets here, and leave the core one factor to find.

        Every lead's error depends on every tolerance, so a search lead by lead does not settle.
        """
        tuner, shape = super().tune(block, options), BlockShape(*block.samples.shape)
        if not tuner or block.budget is None or np.isinf(block.budget.squared_error).any():
            return tuner
        allowed = np.sqrt(block.budget.squared_error / shape.frames)
        allowed = np.where(allowed > 0, allowed, allowed.max() or 1.0)
        factors = np.ones(shape.leads)
        for _ in range(_BALANCING_ROUNDS):
            decoded = self.decode(tuner.encode(factors * allowed), shape)
            errors = np.subtract(decoded, block.samples, dtype=np.float64)
            factors *= allowed / np.maximum(np.sqrt(np.mean(errors**2, axis=1)), allowed / 3)
            factors = np.minimum(factors, _MOST_IMBALANCE * factors.min())
        return _BalancedTuner(tuner, allowed, factors)

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        setup, leads = Fields.reader(sections.get(Section.NETWORK_SETUP, b"")), shape.leads
        means = setup.take(leads, LOWEST, HIGHEST, "a lead's mean")
        mixing = setup.take(leads * leads, -_MIXING_LIMIT, _MIXING_LIMIT, "a mixing weight")
        sums = mixing.reshape(leads, leads) @ super().decode(sections, shape)
        offsets = (sums + (1 << (_MIXING_BITS - 1))) >> _MIXING_BITS
        samples: Samples = np.clip(means[:, None] + offsets, LOWEST, HIGHEST).astype(np.int32)
        return samples


@dataclass(frozen=True)
class _BalancedTuner(Tuner):
    """Moves all tolerances together, as far as the tightest lead asks."""

    inner: Tuner
    allowed: Tolerances
    factors: Tolerances

    def encode(self, tolerances: Tolerances) -> Sections:
        return self.inner.encode((tolerances / self.allowed).min() * self.factors * self.allowed)
