"""Plan a block of `beats`: fit a model, and keep it if it pays."""

from functools import partial

from ecgcodec.registry import Block, Tuner
from ecgcodec_builtin.codecs.lossy.beats.analysis.fitting import fit_beats
from ecgcodec_builtin.codecs.lossy.beats.analysis.rare_beats import BeatGuard
from ecgcodec_builtin.codecs.lossy.beats.analysis.windows import find_beats
from ecgcodec_builtin.codecs.lossy.options import BeatsOptions
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.ordering import tune_in_order
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.plane_encoder import PlaneEncoder, Target
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.tuning import Plan, PlannedTuner, plan_wavelet
from ecgcodec_builtin.integers import Floats, Integers

# The guard of rare beats removes about this much squared error, so the model may leave it.
_GUARD_ALLOWANCE = 1.12


def tune_beats(block: Block, options: BeatsOptions) -> Tuner:
    positions = find_beats(block, options.detector)
    plan = partial(_plan, positions, options.rare_beat_error)
    return tune_in_order(block, partial(PlannedTuner, plan))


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
