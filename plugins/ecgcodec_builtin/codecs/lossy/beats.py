"""The codec `beats`: a model of the beats, and a plane of its residual (spec/codecs/beats.md)."""

from collections.abc import Mapping
from functools import partial

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Section, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.beat_fitting import fit_beats
from ecgcodec_builtin.codecs.lossy.beat_model import BeatModel, describe_beats
from ecgcodec_builtin.codecs.lossy.beat_windows import find_beats
from ecgcodec_builtin.codecs.lossy.lead_order import restore_order, tune_in_order
from ecgcodec_builtin.codecs.lossy.options import BeatsOptions, WaveletOptions
from ecgcodec_builtin.codecs.lossy.rare_beats import BeatGuard
from ecgcodec_builtin.codecs.lossy.remainder import PlaneEncoder, Target
from ecgcodec_builtin.codecs.lossy.tuning import Plan, PlannedTuner, round_to_samples
from ecgcodec_builtin.codecs.lossy.wavelet import WaveletCodec, plan_wavelet, read_series
from ecgcodec_builtin.integers import Floats, Integers

# The guard of rare beats removes about this much squared error, so the model may leave it.
_GUARD_ALLOWANCE = 1.12


class BeatsCodec(WaveletCodec):
    def tune(self, block: Block, options: WaveletOptions) -> Tuner:
        assert isinstance(options, BeatsOptions)
        positions = find_beats(block, options.detector)
        plan = partial(_plan, positions, options.rare_beat_error)
        return tune_in_order(block, partial(PlannedTuner, plan))

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        if not sections.get(Section.NETWORK_SETUP):
            return super().decode(sections, shape)
        model = BeatModel.read(sections, shape.leads, shape.frames)
        series = read_series(sections, shape, model.layout.zones())
        model.add_to(series)
        return restore_order(round_to_samples(series), sections)

    def describe(self, sections: Sections, shape: BlockShape) -> Mapping[str, float]:
        return describe_beats(sections, shape.frames)


def _plan(positions: Integers, factor: float, block: Block, target: Target, start: Floats) -> Plan:
    """Plan with a model of the beats, unless the wavelet alone is cheaper."""
    plain = plan_wavelet(block, target, start)
    looser = Target(target.squared_error * _GUARD_ALLOWANCE, target.coarsest)
    fit = fit_beats(plain.encoder, positions, block.fs, looser, plain.steps)
    if fit is None:
        return plain
    zones = fit.model.layout.zones()
    guard = BeatGuard(block.samples, zones.anchors, block.fs, factor)
    encoder = PlaneEncoder(fit.residual, plain.encoder.levels, zones, guard)
    modelled = Plan(fit.model.write(), encoder, encoder.search_steps(target, fit.steps, rounds=6))
    return min(plain, modelled, key=lambda plan: plan.cost(modelled.steps))
