"""The codec `near-lossless`: no sample is further off than its lead's tolerance."""

from collections.abc import Mapping

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, Section, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.beat_fitting import fit_beats
from ecgcodec_builtin.codecs.lossy.beat_model import BeatModel, describe_beats
from ecgcodec_builtin.codecs.lossy.beat_windows import find_beats
from ecgcodec_builtin.codecs.lossy.options import NearLosslessOptions
from ecgcodec_builtin.codecs.lossy.planes import FRACTION_BITS
from ecgcodec_builtin.codecs.lossy.predictor import (
    INSIDE,
    MAX_TOLERANCE,
    Predictor,
    new_planes,
    references,
)
from ecgcodec_builtin.codecs.lossy.predictor_fitting import fit_predictor
from ecgcodec_builtin.codecs.lossy.remainder import PlaneEncoder, Target, choose_levels
from ecgcodec_builtin.codecs.lossy.residues import ResidualModel
from ecgcodec_builtin.codecs.lossy.tuning import fixed_point
from ecgcodec_builtin.codecs.lossy.zones import NO_ZONES
from ecgcodec_builtin.integers import Fields, Floats, Integers

# The wavelet step, in counts, that the beats are fitted for: the best on MIT-BIH.
_MODEL_STEP, _MODEL_STEP_PER_COUNT = 10, 3


class NearLosslessCodec(Codec):
    def encode(self, block: Block, options: NearLosslessOptions) -> Sections:
        tolerances = np.full(len(block.samples), float(min(options.tolerance, MAX_TOLERANCE)))
        return self.tune(block, options).encode(tolerances)

    def tune(self, block: Block, options: NearLosslessOptions) -> Tuner:
        return _Tuner(block, options)

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        beats = None
        if sections.get(Section.NETWORK_SETUP):
            beats = BeatModel.read(sections, shape.leads, shape.frames)
        samples = np.empty((shape.leads, shape.frames), dtype=np.int32)
        fields = Fields.reader(sections.get(Section.RESIDUES, b""))
        coder, planes = _start(fields, beats, samples)
        for lead, row in enumerate(samples):
            predictor = Predictor.read(fields, len(references(planes, lead)))
            coder.code(predictor.start(planes, lead), row, encoding=False)
        return samples

    def describe(self, sections: Sections, shape: BlockShape) -> Mapping[str, float]:
        return describe_beats(sections, shape.frames)


class _Tuner(Tuner):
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
        fields = Fields.writer(2 * samples.size)
        coder, planes = _start(fields, beats, samples)
        for lead, (row, tolerance) in enumerate(zip(samples, tolerances.tolist(), strict=True)):
            residual = np.left_shift(row, FRACTION_BITS, dtype=np.int64) - planes[lead, INSIDE]
            histories = list(references(planes, lead))
            predictor = fit_predictor(residual, histories, tolerance)
            predictor.write(fields)
            coder.code(predictor.start(planes, lead), row, encoding=True)
        return {**(beats.write() if beats else {}), Section.RESIDUES: fields.finish()}, samples


def _start(
    fields: Fields, beats: BeatModel | None, samples: Samples
) -> tuple[ResidualModel, Integers]:
    """Return the coder of the leads, and the fixed-point values of the beats in each."""
    planes = new_planes(*samples.shape)
    if beats:
        beats.add_to([row[INSIDE] for row in planes])
    zones = beats.layout.zones() if beats else NO_ZONES
    return ResidualModel(fields, zones, samples.shape[1]), planes
