"""Train a network on some beats of a lead, and code any of its beats with it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecgcodec_builtin.codecs.published.beats.decoder_network import MAX_SIDE, DecoderNetwork
from ecgcodec_builtin.codecs.published.beats.stream import Group
from ecgcodec_builtin.codecs.published.beats.windows import Beats, Window
from ecgcodec_builtin.integers import HIGHEST, Integers, rounded
from ecgcodec_builtin.networks.network import Floats

_TRAINING_BEATS = 800
_RESAMPLED_WIDTH = 512  # At high rates the window stays this narrow, and the networks small.


@dataclass(frozen=True)
class EncoderNetwork:
    """What a method learns: a way to find hidden values, and the tanh layer after them, if any."""

    encode: Callable[[Floats], Floats]
    inner: Floats | None = None


@dataclass(frozen=True)
class BeatNetwork:
    """Both halves of a network. `encode` takes beats as windows, less their means."""

    encode: Callable[[Floats], Floats]
    decoder: DecoderNetwork


@dataclass(frozen=True)
class Trainer:
    """One lead, and how a method learns from rows of beats that have lost their mean beat."""

    lead: Floats
    beats: Beats
    fit_network: Callable[[Floats], EncoderNetwork]
    resampled: bool

    def window(self, members: Integers) -> Window:
        """Return a window as wide as the mean beat, which is the mean RR interval."""
        beats = self.beats[members]
        sides = np.array([beats.before.mean(), beats.after.mean()])
        if self.resampled:
            sides *= min(1, _RESAMPLED_WIDTH / (1 + sides.sum()))
        before, after = rounded(sides, MAX_SIDE).tolist()
        return Window(before, after, self.resampled)

    def train(self, examples: Integers) -> BeatNetwork:
        window = self.window(examples)
        rows, _ = self._rows(window, examples)
        mean_beat = rows.mean(axis=0)
        scale = max(float(np.abs(rows - mean_beat).max()), 1.0)
        inputs = (rows - mean_beat) / scale
        encoder = self.fit_network(inputs[subsample(np.arange(len(rows)), _TRAINING_BEATS)])
        codes = encoder.encode(inputs)
        # Hidden values are stored between -1 and 1: stretch each unit over that range.
        offsets = codes.mean(axis=0)
        ranges = np.maximum(np.abs(codes - offsets).max(axis=0), 1e-9)
        inner = encoder.inner
        if inner is not None:
            inner = np.vstack([inner[:-1] * ranges[:, None], inner[-1] + offsets @ inner[:-1]])
        return BeatNetwork(
            lambda beats: (encoder.encode((beats - mean_beat) / scale) - offsets) / ranges,
            DecoderNetwork.fit(window, (codes - offsets) / ranges, inner, rows),
        )

    def code(self, network: BeatNetwork, members: Integers) -> Group:
        decoder = network.decoder
        rows, means = self._rows(decoder.window, members)
        return Group(members, decoder, decoder.round_hidden(network.encode(rows)), means)

    def prdns(self, group: Group) -> Floats:
        """Return the PRDN of each member as it is decoded, in percent."""
        beats = self.beats[group.members]
        original = self.lead[beats.frames]
        beat_of = np.arange(len(group.members)).repeat(beats.lengths)
        beat_means = np.bincount(beat_of, original) / beats.lengths
        energies = np.bincount(beat_of, (original - beat_means[beat_of]) ** 2)
        errors = np.bincount(beat_of, (original - group.rebuild(self.beats)) ** 2)
        prdns: Floats = 100 * np.sqrt(errors / np.maximum(energies, 1e-30))
        return prdns

    def _rows(self, window: Window, members: Integers) -> tuple[Floats, Integers]:
        rows = window.cut(self.lead, self.beats[members])
        means = rounded(rows.mean(axis=1), HIGHEST)
        return rows - means[:, None], means


def subsample(items: Integers, most: int) -> Integers:
    return items if len(items) <= most else items[np.arange(most) * len(items) // most]
