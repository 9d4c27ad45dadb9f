"""The beat codecs. They differ in how a beat is fitted to its window, and in what is trained."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ecgcodec.errors import BrokenPluginError
from ecgcodec.recording import Samples
from ecgcodec.registry import (
    Block,
    BlockShape,
    Codec,
    DetectorPlugin,
    Section,
    Sections,
    choose,
)
from ecgcodec_builtin.codecs.published.beats import stream
from ecgcodec_builtin.codecs.published.beats.decoder_network import MAX_INNER_UNITS
from ecgcodec_builtin.codecs.published.beats.grouping import FEWEST_BEATS, group_all, group_by_shape
from ecgcodec_builtin.codecs.published.beats.training import EncoderNetwork, Trainer
from ecgcodec_builtin.codecs.published.beats.windows import Beats
from ecgcodec_builtin.codecs.published.options import (
    AutoencoderOptions,
    BeatOptions,
    NlpcaOptions,
    PcaOptions,
)
from ecgcodec_builtin.networks import Network, train_rprop
from ecgcodec_builtin.networks.network import Floats

_SHORTEST_BEAT_SECONDS = 0.2
_PATIENCE, _PROGRESS = 25, 0.99  # Training has stalled if 25 epochs gain less than a percent.


class BeatCodec(Codec):
    resampled: ClassVar[bool] = False
    exact_peaks: ClassVar[bool] = False

    @abstractmethod
    def fit_network(self, rows: Floats, options: Any) -> EncoderNetwork:
        """Train on beats, less their mean beat and scaled to between -1 and 1."""

    def weight_rows(self, options: Any, width: int) -> int:
        """Return how many weights the output layer has for each column of a window."""
        return 1 + getattr(options, "hidden", 0)

    def encode(self, block: Block, options: BeatOptions) -> Sections:
        gains = block.counts_per_mv or [None] * len(block.samples)
        leads = [
            self._encode_lead(lead, block.fs, gain or 1.0, options)
            for lead, gain in zip(block.samples, gains, strict=True)
        ]
        return stream.write(leads, exact_peaks=self.exact_peaks)

    def _encode_lead(
        self, lead: Samples, fs: float, gain: float, options: BeatOptions
    ) -> stream.Lead:
        detector, settings = choose(DetectorPlugin, options.detector)
        r_peaks = np.zeros(0, dtype=np.int64)
        if len(lead) >= FEWEST_BEATS * _SHORTEST_BEAT_SECONDS * fs:
            millivolts = (lead[None] - lead.mean()) / gain
            r_peaks = np.unique(detector.worker.detect(millivolts, fs, settings)).astype(np.int64)
        if len(r_peaks) and not 0 <= r_peaks[0] <= r_peaks[-1] < len(lead):
            raise BrokenPluginError(f"{detector} finds beats outside the signal; choose another")
        beats = Beats.around(r_peaks if len(r_peaks) else np.zeros(1, dtype=np.int64), len(lead))
        fit = partial(self.fit_network, options=options)
        trainer = Trainer(lead.astype(np.float64), beats, fit, self.resampled)
        if len(r_peaks) < FEWEST_BEATS:
            groups = []
        elif options.aberrant_prdn is None:
            groups = group_all(trainer)
        else:
            rows = self.weight_rows(options, len(lead) // len(r_peaks))
            groups = group_by_shape(trainer, options.aberrant_prdn, options.networks, rows)
        return stream.Lead(beats, groups, lead.astype(np.int64))

    def _read(self, sections: Sections, shape: BlockShape) -> Iterator[stream.Lead]:
        return stream.read(sections, shape, resampled=self.resampled, exact_peaks=self.exact_peaks)

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        samples = np.empty((shape.leads, shape.frames), dtype=np.int32)
        for row, lead in zip(samples, self._read(sections, shape), strict=True):
            row[:] = lead.samples
            for group in lead.groups:
                row[lead.beats[group.members].frames] = group.rebuild(lead.beats)
            if self.exact_peaks:
                row[lead.beats.r_peaks] = lead.samples[lead.beats.r_peaks]
        return samples

    def describe(self, sections: Sections, shape: BlockShape) -> Mapping[str, float]:
        counts: Counter[str] = Counter()
        for lead in self._read(sections, shape):
            labels = lead.labels
            counts["beats"] += len(labels)
            counts["aberrant_beats"] += int(np.sum(labels == 0))
            counts["networks"] += len(lead.groups)
            counts["network_samples"] += int(lead.beats.lengths[labels > 0].sum())
        own = (data for key, data in sections.items() if key < Section.RESIDUES)
        return {**counts, "network_bytes": sum(map(len, own))}


class BeatAutoencoder(BeatCodec):
    """Alemayehu (2008), chapter 5."""

    exact_peaks = True

    def fit_network(self, rows: Floats, options: AutoencoderOptions) -> EncoderNetwork:
        width = rows.shape[1]
        start = Network.start((width, options.hidden, width), ("tanh", "linear"))
        network = train_rprop(start, rows, rows, epochs=options.epochs)
        return EncoderNetwork(lambda beats: network.trace(beats)[1])


class Nlpca(BeatCodec):
    """Lascu and Lascu, section 2."""

    resampled = True

    def weight_rows(self, options: NlpcaOptions, width: int) -> int:
        # With a bottleneck of D / tau, D / sqrt(tau) is the geometric mean of it and D.
        return 1 + min(round(math.sqrt(width * options.hidden)), width, MAX_INNER_UNITS)

    def fit_network(self, rows: Floats, options: NlpcaOptions) -> EncoderNetwork:
        width = rows.shape[1]
        outer = self.weight_rows(options, width) - 1
        start = Network.start(
            (width, outer, options.hidden, outer, width),
            ("logistic", "linear", "logistic", "linear"),
        )
        rule = StoppingRule(rows, options.variance_ratio)
        penalty = (
            VariancePenalty(rows, options.variance_weight) if options.variance_weight else None
        )
        network = train_rprop(start, rows, rows, epochs=options.epochs, stop=rule, penalty=penalty)
        # The bottleneck is linear, so it can be rotated until its units are uncorrelated.
        codes = network.trace(rows)[2]
        codes = codes - codes.mean(axis=0)
        rotation = np.linalg.eigh(codes.T @ codes)[1]
        weights, biases = network.layers[2]
        # logistic(x) = (1 + tanh(x / 2)) / 2, and the output layer takes up the rest.
        inner = np.vstack([rotation.T @ weights, biases]) / 2
        return EncoderNetwork(lambda beats: network.trace(beats)[2] @ rotation, inner)


class StoppingRule:
    """Stop once the error stalls, but not while the output is still much the same for all beats.

    Early on, a network returns the mean beat and its error stalls there too. The variance ratio
    tells the two apart: the variance across beats of the output, over that of the input.
    """

    def __init__(self, rows: Floats, variance_ratio: float) -> None:
        self._needed = variance_ratio * rows.var(axis=0).sum()
        self._errors: list[float] = []

    def __call__(self, outputs: Floats, error: float) -> bool:
        self._errors.append(min([error, *self._errors[-1:]]))
        if len(self._errors) <= _PATIENCE:
            return False
        stalled = self._errors[-1] >= _PROGRESS * self._errors[-1 - _PATIENCE]
        return stalled and bool(outputs.var(axis=0).sum() >= self._needed)


class VariancePenalty:
    """The variance ratio as a term of the cost, which Lascu and Lascu propose but do not define.

    Each beat's squared error gains `weight * (1 - ratio)**2` times the variance of the input.
    """

    def __init__(self, rows: Floats, weight: float) -> None:
        self._variance, self._weight = max(float(rows.var(axis=0).sum()), 1e-30), weight

    def __call__(self, outputs: Floats) -> Floats:
        """Return the gradient of half the term, summed over the beats, by the outputs."""
        ratio = outputs.var(axis=0).sum() / self._variance
        gradient: Floats = 2 * self._weight * (ratio - 1) * (outputs - outputs.mean(axis=0))
        return gradient


class Pca(BeatCodec):
    resampled = True

    def fit_network(self, rows: Floats, options: PcaOptions) -> EncoderNetwork:
        components = np.linalg.svd(rows, full_matrices=False)[2][: options.hidden]
        return EncoderNetwork(lambda beats: beats @ components.T)


class CycleToCycle(BeatCodec):
    """Alemayehu (2008), section 4.3.8. With no hidden values, what is stored is the mean cycle."""

    def fit_network(self, rows: Floats, options: object) -> EncoderNetwork:
        return EncoderNetwork(lambda beats: beats[:, :0])
