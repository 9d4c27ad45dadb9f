"""Encode a block of `near-lossless`, with a model of the beats where that pays."""

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Section, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.beats.analysis.fitting import fit_beats
from ecgcodec_builtin.codecs.lossy.beats.analysis.windows import find_beats
from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import BeatModel
from ecgcodec_builtin.codecs.lossy.near_lossless.analysis.fitting import fit_predictor
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.block import render_beats
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.predictor import (
    MAX_TOLERANCE,
    Lead,
    run_predictor,
)
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.residuals import (
    ResidualModel,
    code_residuals,
)
from ecgcodec_builtin.codecs.lossy.options import NearLosslessOptions
from ecgcodec_builtin.codecs.lossy.shared.fixed_point import FRACTION_BITS, fixed_point
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.plane_encoder import (
    PlaneEncoder,
    Target,
    choose_levels,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.planes import MAX_REFERENCES
from ecgcodec_builtin.integers import Fields, Floats, Integers

# The wavelet step, in counts, that the beats are fitted for: the best on MIT-BIH.
_MODEL_STEP, _MODEL_STEP_PER_COUNT = 10, 3


class NearLosslessTuner(Tuner):
    def __init__(self, block: Block, options: NearLosslessOptions) -> None:
        self._block = block
        none = np.zeros(0, dtype=np.int64)
        self._positions = find_beats(block, options.detector) if options.beats else none
        self._latest: tuple[Integers, Sections, Samples] | None = None

    def encode(self, tolerances: Floats) -> Sections:
        return self._smallest(tolerances)[0]

    def preview(self, tolerances: Floats) -> Samples:
        return self._smallest(tolerances)[1].copy()

    def _smallest(self, tolerances: Floats) -> tuple[Sections, Samples]:
        whole = np.clip(tolerances, 0, MAX_TOLERANCE).astype(np.int64)
        if not self._latest or not np.array_equal(whole, self._latest[0]):
            beats = self._fit(whole)
            choices = [self._encode(whole, model) for model in ([None, beats] if beats else [None])]
            best = min(choices, key=lambda pair: sum(len(data) + 2 for data in pair[0].values()))
            self._latest = whole, *best
        return self._latest[1:]

    def _fit(self, tolerances: Integers) -> BeatModel | None:
        if not len(self._positions):
            return None
        series = fixed_point(self._block.samples)
        signal = PlaneEncoder(series, choose_levels(series, self._block.fs))
        steps = np.ldexp(_MODEL_STEP + _MODEL_STEP_PER_COUNT * tolerances, FRACTION_BITS)
        target = Target(np.full(len(steps), np.inf), steps)
        fit = fit_beats(signal, self._positions, self._block.fs, target, steps)
        return fit.model if fit else None

    def _encode(self, tolerances: Integers, beats: BeatModel | None) -> tuple[Sections, Samples]:
        samples = self._block.samples.copy()
        shape = BlockShape(*samples.shape)
        values, zones = render_beats(beats, shape)
        fields, model = Fields.writer(2 * samples.size), ResidualModel.start(shape.frames)
        references, residuals = list[Integers](), np.empty(shape.frames, dtype=np.int64)
        for own_beats, row, tolerance in zip(values, samples, tolerances.tolist(), strict=True):
            series = np.left_shift(row, FRACTION_BITS, dtype=np.int64) - own_beats
            predictor = fit_predictor(series, references, tolerance)
            lead = Lead(own_beats, residuals, row)
            history = run_predictor(predictor, references, lead, encoding=True)
            references = [*references, history][-MAX_REFERENCES:]
            predictor.write(fields)
            code_residuals(fields.coder, fields.stream, model, zones, residuals)
        return {**(beats.write() if beats else {}), Section.RESIDUES: fields.finish()}, samples
