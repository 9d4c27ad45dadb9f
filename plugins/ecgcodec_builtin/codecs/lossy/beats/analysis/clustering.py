"""Cluster beats, and choose each cluster's components, by an estimate of the bits they will cost.

A beat is a row of wavelet coefficients in units of the step.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.lossy.beats.analysis.windows import Singles
from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import MAX_CLUSTERS, MAX_COMPONENTS
from ecgcodec_builtin.integers import Floats, Integers

# A coefficient c costs about _BITS * log2(1 + _SHARPNESS * c**2) in bits and distortion together.
# These and the overheads gave the smallest files on a fifth of MIT-BIH, and the optimum is flat.
_BITS, _SHARPNESS = 1.3, 6.0
_COMPONENT_OVERHEAD_BITS, _CLUSTER_OVERHEAD_BITS, _UNMODELLED_BITS = 30.0, 20.0, 8.0
_COMPONENT_PRICE = 1.3  # a component has no trained contexts, so its coefficients cost more
_TRIAL_COMPONENTS = 16  # enough to judge a split by
_SPLIT_COMPONENTS = 6  # the leading scores, on which a cluster is split


@dataclass(frozen=True)
class Cluster:
    """Some beats with their principal axes, of which the first `n_components` are worth storing."""

    members: Integers
    axes: Singles
    scores: Singles
    n_components: int
    bits: float

    @classmethod
    def fit(cls, beats: Singles, members: Integers, most: int) -> "Cluster":
        """Find the axes of these members, and the cheapest number of them up to `most`."""
        own = beats[members]
        axes = _principal_axes(own, min(most, max(1, len(own) // 2)))
        scores = own @ axes.T
        components = axes * np.linalg.norm(scores, axis=0)[:, None]
        extra = _score_bits(scores, scores).sum(axis=0) + _COMPONENT_PRICE * _plain_bits(components)
        bits = _residual_bits(own, scores, axes).sum(axis=0)
        bits[1:] += np.cumsum(extra + _COMPONENT_OVERHEAD_BITS)
        labels = len(own) * np.log2(len(beats) / len(own)) + _CLUSTER_OVERHEAD_BITS
        return cls(members, axes, scores, int(bits.argmin()), float(bits.min() + labels))

    def prices(self, beats: Singles) -> Floats:
        """Return what each beat would cost as a member."""
        axes = self.axes[: self.n_components]
        scores = beats @ axes.T
        own = _score_bits(scores, self.scores[:, : self.n_components]).sum(axis=1)
        label = np.log2(len(beats) / len(self.members))
        prices: Floats = _plain_bits(beats - scores @ axes) + own + label
        return prices


def split(beats: Singles) -> list[Cluster]:
    """Start with one cluster, and split clusters in two while that saves bits."""
    queue, done = [Cluster.fit(beats, np.arange(len(beats)), _TRIAL_COMPONENTS)], list[Cluster]()
    while queue:
        cluster = queue.pop(0)
        choices = [[cluster]]
        # One label is kept for the beats that fit no cluster.
        if len(queue) + len(done) + 2 < MAX_CLUSTERS and len(cluster.members) >= 4:
            choices += [
                [
                    Cluster.fit(beats, cluster.members[side], _TRIAL_COMPONENTS)
                    for side in (way, ~way)
                ]
                for way in _ways_to_split(cluster.scores[:, :_SPLIT_COMPONENTS])
            ]
        best = min(choices, key=lambda parts: sum(part.bits for part in parts))
        (done if len(best) == 1 else queue).extend(best)
    return done


def reassign(beats: Singles, clusters: list[Cluster]) -> list[Cluster]:
    """Give each beat to its cheapest cluster or to none, and fit again. The largest comes first."""
    prices = [cluster.prices(beats) for cluster in clusters if cluster.n_components]
    labels = np.argmin([*prices, _plain_bits(beats) + _UNMODELLED_BITS], axis=0)
    fitted = [
        Cluster.fit(beats, np.flatnonzero(labels == k), MAX_COMPONENTS) for k in np.unique(labels)
    ]
    return sorted(fitted, key=lambda cluster: -len(cluster.members))


def _principal_axes(rows: Singles, count: int) -> Singles:
    """Return the leading axes, not centred, by two rounds of subspace iteration."""
    axes = rows[np.linspace(0, len(rows) - 1, min(count + 4, len(rows))).astype(np.int64)]
    for _ in range(2):
        axes = np.linalg.qr(rows.T @ (rows @ axes.T))[0].T
    scores = (rows @ axes.T).astype(np.float64)
    rotation = np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :count]
    return np.ascontiguousarray(rotation.T @ axes, dtype=np.float32)


def _ways_to_split(scores: Singles) -> list[NDArray[np.bool_]]:
    """Propose two means, started along the widest axis and from the outliers, and the outliers."""
    centred = scores - scores.mean(axis=0)
    distances = np.square(centred).sum(axis=1)
    widest = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    usual = np.median(distances)
    ways = [_two_means(centred, start) for start in (centred @ widest > 0, distances > 3 * usual)]
    ways.append(distances > 6 * usual)
    distinct = {(way ^ way[0]).tobytes(): way for way in ways if way.any() and not way.all()}
    return list(distinct.values())


def _two_means(points: Singles, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    for _ in range(6):
        if chosen.all() or not chosen.any():
            break
        one, other = points[chosen].mean(axis=0), points[~chosen].mean(axis=0)
        chosen = (points - (one + other) / 2) @ (one - other) > 0
    return chosen


def _score_bits(scores: Singles, population: Singles) -> Singles:
    """Estimate each score's bits under a long-tailed law fitted to the population."""
    spread = 1 + 16 * population.var(axis=0)
    deviations = 16 * np.square(scores - population.mean(axis=0)) / spread
    bits: Singles = 0.5 * np.log2(spread) + 0.6 * np.log2(1 + deviations)
    return bits


def _plain_bits(rows: Singles) -> Floats:
    return _residual_bits(rows, np.zeros((len(rows), 0), dtype=np.float32), rows[:0])[:, 0]


def _residual_bits(rows: Singles, scores: Singles, axes: Singles) -> Floats:
    """Return (rows, axes from 0) estimates of what is left after so many axes."""
    logs = np.empty((len(rows), len(axes) + 1), dtype=np.int64)
    left, scratch = np.empty((2, rows.shape[1]), dtype=np.float32)
    _sum_logs(rows, scores, axes, (left, scratch, scratch.view(np.int32)), logs)
    bits: Floats = _BITS * (logs / 2**23 - 127 * rows.shape[1])
    return bits


@kernel
def _sum_logs(
    rows: Singles,
    scores: Singles,
    axes: Singles,
    work: tuple[Singles, Singles, NDArray[np.int32]],
    logs: Integers,
) -> None:
    """Sum logarithms roughly: a float's bits, read as an integer, are 2**23 * (log2 + 127)."""
    left, scratch, scratch_bits = work
    for row in range(len(rows)):
        for place in range(len(left)):
            left[place] = rows[row, place]
        for n_components in range(len(axes) + 1):
            if n_components:
                value = scores[row, n_components - 1]
                for place in range(len(left)):
                    left[place] -= value * axes[n_components - 1, place]
            for place in range(len(left)):
                scratch[place] = np.float32(1) + np.float32(_SHARPNESS) * left[place] * left[place]
            total = np.int64(0)
            for place in range(len(left)):
                total += scratch_bits[place]
            logs[row, n_components] = total
