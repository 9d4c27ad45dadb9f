"""Fit a beat model so that it and the wavelet coding of its residual are small together."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.lossy.beats.analysis import clustering
from ecgcodec_builtin.codecs.lossy.beats.analysis.windows import Singles, Window, align
from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import (
    MAX_COVER,
    SCORE_BITS,
    BeatModel,
    Layout,
)
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.plane_encoder import PlaneEncoder, Target
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.rows import quantise_plane
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.tuning import BITS_PER_SQUARED_STEP
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream import lifting
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.bands import MAX_LEVELS, bands
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.planes import Plane, write_planes
from ecgcodec_builtin.integers import Floats, Integers

_ROUNDS, _ROUNDS_FOR_FEW, _FEW_BEATS = 4, 2, 60  # further rounds gain little
_STEP_GROWTH = 1.25  # with a model, the same error takes a step about this much coarser
_FINEST_STEP = 512.0  # two counts: a finer model only describes noise
_LARGEST_STEPS = 1e5  # keeps products of beats within float32
_CHEAP_VARIANCE = 0.4  # in squared steps; a residual below it is left as error


@dataclass(frozen=True)
class Fit:
    """A model, what it leaves of each lead, and the steps that it was made for."""

    model: BeatModel
    residual: list[Integers]
    steps: Floats


def fit_beats(
    signal: PlaneEncoder, positions: Integers, fs: float, target: Target, steps: Floats
) -> Fit | None:
    """Fit a model to the signal, given the steps that suit it without one. None if none pays.

    Each round fits components and scores to the beats, then hands back to the beats the part
    of the residual that the wavelet would not code anyway: iteratively reweighted least squares.
    """
    frames = len(signal.series[0])
    if not len(positions) or not (window := Window.choose(positions, frames, fs)).width:
        return None
    steps = np.minimum(steps * _STEP_GROWTH, target.coarsest)
    units = np.maximum(steps, _FINEST_STEP)
    layout, beats, scores = _initial_clusters(
        _without_baseline(signal, units), positions, window, fs
    )
    if not 0 < layout.n_components.sum() * window.width <= MAX_COVER * frames:
        return None
    cover = _cover(layout, frames)
    for left in reversed(range(_ROUNDS if len(positions) > _FEW_BEATS else _ROUNDS_FOR_FEW)):
        wanted = np.maximum(steps, _FINEST_STEP)
        beats *= (units / wanted).astype(np.float32)[:, None]
        units = wanted
        model, modelled = _refit(layout, beats, scores, units, window.levels, last=not left)
        series = [-lead for lead in signal.series]
        layout.render(*modelled, series)
        for lead in series:
            np.negative(lead, out=lead)
        if left:
            residual = PlaneEncoder(series, signal.levels)
            steps = residual.search_steps(target, steps, rounds=1)
            beats += window.cut(_uncoded_part(residual, units) / cover, layout.positions)
    return Fit(model, series, steps)


def _without_baseline(signal: PlaneEncoder, units: Floats) -> Singles:
    """Return the leads in steps, without their two lowest bands."""
    leads = np.empty((len(units), len(signal.series[0])), dtype=np.float32)
    lowest = bands(leads.shape[1], signal.levels)[:2][-1].stop
    for lead, coefficients, unit in zip(leads, signal.coefficients, units, strict=True):
        kept = coefficients.copy()
        kept[:lowest] = 0
        lead[:] = lifting.synthesise(kept, signal.levels) / unit
        lead -= np.median(lead[::7])  # the isoelectric line, so that components end near zero
    return leads.clip(-_LARGEST_STEPS, _LARGEST_STEPS)


def _initial_clusters(
    leads: Singles, positions: Integers, window: Window, fs: float
) -> tuple[Layout, Singles, list[Singles]]:
    """Return a layout, the (beats, leads, width) to fit, and each cluster's scores."""
    beats = window.cut(leads, positions) * window.own_parts(positions)
    clusters = clustering.split(window.transform(beats))
    positions = align(leads, positions, [cluster.members for cluster in clusters], fs)
    beats = window.cut(leads, positions) * window.own_parts(positions)
    rows = window.transform(beats)
    clusters = clustering.reassign(rows, clusters)
    labels = np.empty_like(positions)
    for label, cluster in enumerate(clusters):
        labels[cluster.members] = label
    n_components = np.array([cluster.n_components for cluster in clusters], dtype=np.int64)
    layout = Layout(positions, labels, n_components, window.width, window.before)
    return layout, beats, [cluster.scores[:, : cluster.n_components] for cluster in clusters]


def _cover(layout: Layout, frames: int) -> Singles:
    """Return how many windows share each frame, and at least 1."""
    starts = layout.positions[layout.n_components[layout.labels] > 0] - layout.before
    opened = np.bincount(starts.clip(0), minlength=frames)
    closed = np.bincount(starts + layout.width, minlength=frames)[:frames]
    cover: Singles = np.maximum(np.cumsum(opened - closed), 1).astype(np.float32)
    return cover


def _refit(
    layout: Layout, beats: Singles, scores: list[Singles], units: Floats, levels: int, last: bool
) -> tuple[BeatModel, tuple[list[Integers], list[Integers]]]:
    """Fit and quantise; replace `beats` and `scores` by their decoded values.

    Also return the decoded components and scores, as the layout renders them.
    """
    rows = beats.reshape(len(beats), -1)
    clusters = [(k, *pair) for k, pair in enumerate(layout.clusters()) if layout.n_components[k]]
    components = np.concatenate(
        [_components(rows[members], scores[k]) for k, members, _ in clusters]
    )
    by_lead = components.reshape(len(components), len(units), -1).transpose(1, 0, 2)
    series = (by_lead.reshape(len(units), -1) * units[:, None]).astype(np.int64)
    transformed = [lifting.analyse(lead, levels) for lead in series]
    plane, decoded = quantise_plane(transformed, levels, list(units), layout.component_zones())
    by_lead = (decoded / units[:, None]).reshape(by_lead.shape)
    components = by_lead.transpose(1, 0, 2).reshape(components.shape)
    planes, values = list[Plane](), list[Integers]()
    for k, members, owned in clusters:
        basis = components[owned].astype(np.float32)
        gram = components[owned] @ components[owned].T
        gram += (0.01 + 1e-12 * gram.max()) * np.eye(len(basis))  # components may be zero or alike
        exact = np.linalg.solve(gram, basis @ rows[members].T).clip(-1.9, 1.9) * 2**SCORE_BITS
        for wanted, energy in zip(exact.astype(np.int64), np.diag(gram), strict=True):
            row, result = _quantise_scores(wanted, 2**SCORE_BITS / np.sqrt(energy), last)
            planes.append(row)
            values.append(result)
        scores[k] = np.array(values[owned], dtype=np.float32).T / 2**SCORE_BITS
        rows[members] = scores[k] @ basis
    return BeatModel(layout, plane, planes), (decoded, values)


def _components(rows: Singles, scores: Singles) -> Floats:
    """Return orthogonal components whose scores have unit norm, so one step suits them all."""
    for _ in range(2):
        components = np.linalg.qr(scores)[0].T @ rows
        scores = rows @ components.T
    wide = components.astype(np.float64)
    rotated: Floats = np.linalg.eigh(wide @ wide.T)[1][:, ::-1].T @ wide
    return rotated


def _quantise_scores(series: Integers, step: float, choose: bool) -> tuple[Plane, Integers]:
    """Quantise a score's course over the beats, with a wavelet unless none is cheaper."""
    deepest = min(max(len(series).bit_length() - 2, 0), MAX_LEVELS)
    choices = []
    for levels in sorted({0, deepest} if choose else {deepest}):
        plane, (decoded,) = quantise_plane([lifting.analyse(series, levels)], levels, [step])
        loss = BITS_PER_SQUARED_STEP * np.square((decoded - series) / step).sum()
        choices.append((8 * len(write_planes([plane])) + loss if choose else 0, plane, decoded))
    return min(choices, key=lambda choice: choice[0])[1:]


def _uncoded_part(residual: PlaneEncoder, units: Floats) -> Singles:
    """Return the residual in steps, shrunk where it is so large that it is coded in any case."""
    leads = np.empty((len(units), len(residual.series[0])), dtype=np.float32)
    layout = bands(leads.shape[1], residual.levels)
    for lead, coefficients, unit in zip(leads, residual.coefficients, units, strict=True):
        kept = np.zeros_like(coefficients)
        for band in layout[1:]:
            floor = _CHEAP_VARIANCE * (unit * band.gain / 4096) ** 2
            _shrink(coefficients[band.span], floor, kept[band.span])
        lead[:] = lifting.synthesise(kept, residual.levels) / unit
    return leads


@kernel
def _shrink(band: Integers, floor: float, kept: Integers) -> None:
    """Scale each coefficient by the floor over the variance around it, where that is below 1."""
    last = len(band) - 1
    for index in range(len(band)):
        earlier, later = float(band[max(index - 1, 0)]), float(band[min(index + 1, last)])
        value = float(band[index])
        variance = (earlier * earlier + 2 * value * value + later * later) / 4
        kept[index] = int(value * floor / variance) if variance > floor else band[index]
