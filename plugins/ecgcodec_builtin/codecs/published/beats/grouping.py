"""Decide which beats share a network, and which are aberrant."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.codecs.published.beats.decoder_network import MAX_SIDE, DecoderNetwork
from ecgcodec_builtin.codecs.published.beats.stream import Group
from ecgcodec_builtin.codecs.published.beats.windows import Beats, Window
from ecgcodec_builtin.integers import HIGHEST, Integers, rounded
from ecgcodec_builtin.networks.network import Floats

FEWEST_BEATS = 5  # Alemayehu (2008), section 5.4.2.

_LENGTH_RATIO = 1.6  # A side of a beat further than this from its columns is too long or short.
_SIMILAR = 0.9  # The correlation of two beats that count as similar.
_CANDIDATES = 200
_TRAINING_BEATS = 800
_RESAMPLED_WIDTH = 512  # At high rates the window stays this narrow, and the networks small.


@dataclass(frozen=True)
class EncoderNetwork:
    """What training gives: a way to find hidden values, and the tanh layer after them, if any."""

    encode: Callable[[Floats], Floats]
    inner: Floats | None = None


@dataclass(frozen=True)
class Grouping:
    """One lead, and how a method learns from rows of beats that have lost their mean beat."""

    lead: Floats
    beats: Beats
    fit_network: Callable[[Floats], EncoderNetwork]
    resampled: bool

    def one_group(self) -> list[Group]:
        """Give all beats to one network, however badly it rebuilds some."""
        all_beats = np.arange(len(self.beats.r_peaks))
        window = self._window(all_beats)
        return [self._train(window, all_beats, all_beats)] if len(all_beats) >= FEWEST_BEATS else []

    def by_shape(self, prdn: float, networks: int) -> list[Group]:
        """Train on the commonest shape, keep what is rebuilt within `prdn`, and go on so."""
        left = np.arange(len(self.beats.r_peaks))
        untried = np.ones(len(left), dtype=np.bool_)
        shapes = self._shapes(self._window(left))
        groups = []
        for _ in range(networks):
            similar = self._commonest(shapes, left[untried[left]], left)
            if len(similar) < FEWEST_BEATS:
                break
            window = self._window(similar)
            fitting = left[self._fits(self.beats[left], window.before, window.after)]
            group = self._accepted(self._train(window, similar, fitting), prdn)
            if len(group.members) >= FEWEST_BEATS:
                groups.append(group)
                left = np.setdiff1d(left, group.members)
            else:
                untried[similar] = False
        return groups

    def _window(self, members: Integers) -> Window:
        """Return a window as wide as the mean beat, which is the mean RR interval."""
        beats = self.beats[members]
        sides = np.array([beats.before.mean(), beats.after.mean()])
        if self.resampled:
            sides *= min(1, _RESAMPLED_WIDTH / (1 + sides.sum()))
        before, after = rounded(sides, MAX_SIDE).tolist()
        return Window(before, after, self.resampled)

    def _fits(
        self, beats: Beats, before: Integers | int, after: Integers | int
    ) -> NDArray[np.bool_]:
        ratios = (beats.before + 1) / (before + 1), (beats.after + 1) / (after + 1)
        shortest, longest = np.minimum(*ratios), np.maximum(*ratios)
        fits: NDArray[np.bool_] = shortest * _LENGTH_RATIO >= 1
        return fits if self.resampled else fits & (longest <= _LENGTH_RATIO)

    def _shapes(self, window: Window) -> Floats:
        """Return unit vectors whose products are the correlations of the beats around R."""
        rows = Window(window.before // 2, window.after // 2, False).cut(self.lead, self.beats)
        rows -= rows.mean(axis=1, keepdims=True)
        shapes: Floats = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
        return shapes

    def _commonest(self, shapes: Floats, seeds: Integers, left: Integers) -> Integers:
        """Return the beats like the seed that has most beats like it, in shape and in length."""
        if not len(seeds):
            return seeds
        seeds = _subsample(seeds, _CANDIDATES)
        sides = self.beats.before[seeds, None], self.beats.after[seeds, None]
        matches = (shapes[seeds] @ shapes[left].T >= _SIMILAR) & self._fits(
            self.beats[left], *sides
        )
        similar: Integers = left[matches[matches.sum(axis=1).argmax()]]
        return similar

    def _rows(self, window: Window, members: Integers) -> tuple[Floats, Integers]:
        rows = window.cut(self.lead, self.beats[members])
        means = rounded(rows.mean(axis=1), HIGHEST)
        return rows - means[:, None], means

    def _train(self, window: Window, examples: Integers, members: Integers) -> Group:
        rows, _ = self._rows(window, examples)
        mean_beat = rows.mean(axis=0)
        scale = max(float(np.abs(rows - mean_beat).max()), 1.0)
        inputs = (rows - mean_beat) / scale
        encoder = self.fit_network(inputs[_subsample(np.arange(len(rows)), _TRAINING_BEATS)])
        codes = encoder.encode(inputs)
        # Hidden values are stored between -1 and 1: stretch each unit over that range.
        offsets = codes.mean(axis=0)
        ranges = np.maximum(np.abs(codes - offsets).max(axis=0), 1e-9)
        inner = encoder.inner
        if inner is not None:
            inner = np.vstack([inner[:-1] * ranges[:, None], inner[-1] + offsets @ inner[:-1]])
        decoder = DecoderNetwork.fit(window, (codes - offsets) / ranges, inner, rows)
        rows, means = self._rows(window, members)
        codes = (encoder.encode((rows - mean_beat) / scale) - offsets) / ranges
        return Group(members, decoder, decoder.round_hidden(codes), means)

    def _accepted(self, group: Group, prdn: float) -> Group:
        beats = self.beats[group.members]
        original = self.lead[beats.frames]
        beat_of = np.arange(len(group.members)).repeat(beats.lengths)
        beat_means = np.bincount(beat_of, original) / beats.lengths
        energies = np.bincount(beat_of, (original - beat_means[beat_of]) ** 2)
        errors = np.bincount(beat_of, (original - group.rebuild(self.beats)) ** 2)
        good = np.sqrt(errors) <= prdn / 100 * np.sqrt(energies)
        return replace(
            group,
            members=group.members[good],
            hidden_values=group.hidden_values[good],
            means=group.means[good],
        )


def _subsample(items: Integers, most: int) -> Integers:
    return items if len(items) <= most else items[np.arange(most) * len(items) // most]
