"""Decide which beats share a network, and which are aberrant (Alemayehu 2008, section 5.4.2).

The paper trains on a minute at a time. So a lead is taken run by run, with a new network wherever
its commonest shape has drifted. The beats left over then get networks of their own, as far as
they are alike.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.codecs.published.beats.stream import Group
from ecgcodec_builtin.codecs.published.beats.training import BeatNetwork, Trainer, subsample
from ecgcodec_builtin.codecs.published.beats.windows import Window
from ecgcodec_builtin.integers import Integers
from ecgcodec_builtin.networks.network import Floats

FEWEST_BEATS = 5

_LENGTH_RATIO = 1.6  # A side of a beat further than this from its columns is too long or short.
_SIMILAR = 0.9  # The correlation of two beats that count as similar.
_SEEDS = 100
# The beats in a run, and in each size of the sets of leftovers, for the paper's network with three
# rows of weights. A run is about its minute. More rows take more beats to pay for.
_RUN, _LEFTOVERS, _PAPERS_ROWS = 51, (39, 15, 7, FEWEST_BEATS), 3
_DRIFT = 1.05  # A network serves on until its median error has grown by this factor.
_OFFERED = 6  # A network is tried on this many times as many beats as it was trained on.
_PATIENCE = 6  # Networks in a row that fail, before the sets get smaller.


@dataclass
class _Claim:
    """A network, and the beats that it has been given so far."""

    network: BeatNetwork
    groups: list[Group] = field(default_factory=list)


def group_all(trainer: Trainer) -> list[Group]:
    """Give all beats to one network, however badly it rebuilds some."""
    members = np.arange(len(trainer.beats.r_peaks))
    return [trainer.code(trainer.train(members), members)]


def group_by_shape(trainer: Trainer, prdn: float, networks: int, rows: int) -> list[Group]:
    """Give beats to networks that rebuild them within `prdn`. Each stores `rows` of weights."""
    grouping, size = _Grouping(trainer, prdn, networks), max(rows / _PAPERS_ROWS, 1)
    count = len(trainer.beats.r_peaks)
    # The square, since more hidden values also follow more drift by themselves.
    runs = max(1, min(round(count / (_RUN * size**2)), networks // 2))
    grouping.follow_drift(np.array_split(np.arange(count), runs))
    for beats in _LEFTOVERS:
        grouping.gather_leftovers(round(beats * size))
    return [Group.joined(claim.groups) for claim in grouping.claims]


class _Grouping:
    def __init__(self, trainer: Trainer, prdn: float, networks: int) -> None:
        self._trainer, self._prdn, self._most = trainer, prdn, networks
        self.claims: list[_Claim] = []
        self._left = np.ones(len(trainer.beats.r_peaks), dtype=np.bool_)
        self._shapes = _shapes(trainer)

    def follow_drift(self, runs: list[Integers]) -> None:
        latest, usual_prdn = None, 0.0
        for run in runs:
            common = self._commonest(run, run, len(run))[1]
            if len(common) < FEWEST_BEATS:
                continue
            # Beats that the last run's network refused may suit this one's.
            offered = np.flatnonzero(self._left[: run[-1] + 1])[-2 * len(run) :]
            if latest and self._median_prdn(latest.network, common) <= _DRIFT * usual_prdn:
                self._give(latest, offered, fewest=1)
            elif claim := self._new_network(common, offered):
                latest, usual_prdn = claim, self._median_prdn(claim.network, common)

    def gather_leftovers(self, size: int) -> None:
        """Train on at most `size` similar beats at a time, the most alike first."""
        untried, failures = self._left.copy(), 0
        while len(self.claims) < self._most and failures < _PATIENCE:
            seeds = np.flatnonzero(self._left & untried)
            if not len(seeds):
                return
            nearest, examples = self._commonest(seeds, np.flatnonzero(self._left), size)
            if len(examples) < FEWEST_BEATS:
                return
            if self._new_network(examples, np.sort(nearest[: _OFFERED * size])):
                failures = 0
            else:
                untried[nearest[: 3 * len(examples)]], failures = False, failures + 1

    def _new_network(self, examples: Integers, offered: Integers) -> _Claim | None:
        claim = _Claim(self._trainer.train(examples))
        self._give(claim, offered, FEWEST_BEATS)
        if not claim.groups:
            return None
        self.claims.append(claim)
        return claim

    def _give(self, claim: _Claim, offered: Integers, fewest: int) -> None:
        """Give a network the beats that it rebuilds well enough, unless they are too few."""
        window = claim.network.decoder.window
        fitting = offered[self._fits(offered, window.before, window.after)]
        group = self._trainer.code(claim.network, fitting)
        group = group[self._trainer.prdns(group) <= self._prdn]
        if len(group.members) >= fewest:
            claim.groups.append(group)
            self._left[group.members] = False

    def _median_prdn(self, network: BeatNetwork, members: Integers) -> float:
        return float(np.median(self._trainer.prdns(self._trainer.code(network, members))))

    def _fits(
        self, members: Integers, before: Integers | int, after: Integers | int
    ) -> NDArray[np.bool_]:
        beats = self._trainer.beats[members]
        ratios = (beats.before + 1) / (before + 1), (beats.after + 1) / (after + 1)
        shortest, longest = np.minimum(*ratios), np.maximum(*ratios)
        fits: NDArray[np.bool_] = shortest * _LENGTH_RATIO >= 1
        return fits if self._trainer.resampled else fits & (longest <= _LENGTH_RATIO)

    def _commonest(self, seeds: Integers, among: Integers, size: int) -> tuple[Integers, Integers]:
        """Find the seed with the most beats like it, in shape and in length, counting `size`.

        Return all beats, the most like it first, and at most `size` that are similar to it.
        """
        seeds, beats = subsample(seeds, _SEEDS), self._trainer.beats
        fits = self._fits(among, beats.before[seeds, None], beats.after[seeds, None])
        similarity = np.where(fits, self._shapes[seeds] @ self._shapes[among].T, -1)
        closest = np.sort(similarity, axis=1)[:, -size:]
        best = similarity[np.sum(closest, axis=1, where=closest >= _SIMILAR).argmax()]
        nearest = among[np.argsort(-best, kind="stable")]
        return nearest, np.sort(nearest[: min(size, np.sum(best >= _SIMILAR))])


def _shapes(trainer: Trainer) -> Floats:
    """Return unit vectors whose products are the correlations of the beats around R."""
    window = trainer.window(np.arange(len(trainer.beats.r_peaks)))
    rows = Window(window.before // 2, window.after // 2, False).cut(trainer.lead, trainer.beats)
    rows -= rows.mean(axis=1, keepdims=True)
    shapes: Floats = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
    return shapes
