"""Train the default detector: `python -m training.detector`.

It learns from DS1 and two paced records of mitdb and from four fifths of ludb: each lead alone
and leads together, slowed and quickened, clean and under synthetic artefacts.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ecgcodec.analysis.training import BEAT_SYMBOLS
from ecgcodec.quality.scoring import in_flutter
from ecgcodec_builtin.detectors.default.candidates import Steps, find_peaks, shape_features
from ecgcodec_builtin.detectors.default.detector import WEIGHTS, shortlist
from ecgcodec_builtin.detectors.default.envelopes import PAD, RATE, Envelopes, envelopes
from ecgcodec_builtin.rectifier import Floats, fit_classes
from training import corpus

Example = tuple[Envelopes, Steps, NDArray[np.bool_], float]
"""Envelopes, the steps of the true beats, which steps are annotated, and a weight."""


def example(
    leads: corpus.Samples, fs: float, beats: Steps, annotated: NDArray[np.bool_], weight: float
) -> Example:
    """Move one excerpt to the detector's own time axis."""
    seen = envelopes(list(leads), fs)
    frames = ((np.arange(seen.bands.shape[1]) - PAD) * fs / RATE).astype(np.int64)
    steps = np.rint(beats * RATE / fs).astype(np.int64) + PAD
    return seen, steps, annotated.take(frames, mode="clip"), weight


def heights(leads: corpus.Samples, beats: Steps) -> corpus.Samples:
    """The span of each lead's usual beat."""
    windows = leads.take(beats[:, None] + np.arange(-20, 20), axis=1, mode="clip")
    return np.asarray(np.median(np.ptp(windows, axis=2), axis=1))


def spoil(
    leads: corpus.Samples, fs: float, beats: Steps, rng: np.random.Generator, scale: float = 1
) -> corpus.Samples:
    """Add artefacts in proportion to each lead's beats."""
    noise = [
        height * corpus.artefacts(leads.shape[1], fs, rng)
        for height in scale * heights(leads, beats)
    ]
    return np.asarray(leads + noise)


def raise_t_waves(
    leads: corpus.Samples, fs: float, beats: Steps, rng: np.random.Generator
) -> corpus.Samples:
    """Add to the first lead T waves up to twice as tall as the beats, anew every 50 beats."""
    lead = leads[0].copy()
    height = heights(leads, beats)[0]
    time = np.arange(int(0.6 * fs)) / fs
    for group in np.array_split(beats[:-3], len(beats) // 50):
        late = time - rng.uniform(0.22, 0.36) * min(np.sqrt(np.median(np.diff(group)) / fs), 1)
        spread = rng.uniform(0.03, 0.06) * np.where(late < 0, 1.2, 0.8)
        wave = rng.uniform(-1.5, 2) * height * np.exp(-0.5 * (late / spread) ** 2)
        for beat in group:
            lead[beat : beat + len(wave)] += wave
    return np.asarray(lead[None])


def block_heart(
    leads: corpus.Samples, fs: float, beats: Steps, rng: np.random.Generator
) -> tuple[corpus.Samples, Steps]:
    """Drop single beats and long runs of them, and add P waves that keep their own time."""
    leads, sizes = leads.copy(), heights(leads, beats)[:, None]
    edges = np.append(0, beats[:-1] + 2 * np.diff(beats) // 3)
    kept = np.ones(len(beats), np.bool_)
    for rows in np.array_split(np.arange(len(beats) - 1), len(beats) // 60):
        run = rows[: rng.integers(25)]
        kept[np.append(run, rows[rng.random(len(rows)) < rng.choice([0, 0.4])])] = False
        for row in rows[~kept[rows]]:
            start, stop = edges[row : row + 2]
            leads[:, start:stop] = np.linspace(leads[:, start], leads[:, stop], stop - start).T
        start, stop = edges[rows[0]], edges[rows[-1] + 1]
        leads[:, start:stop] += sizes * rng.normal(0, rng.uniform(0, 0.02), stop - start)
        bump = np.hanning(int(rng.uniform(0.085, 0.15) * fs)) * rng.uniform(-0.15, 0.3, sizes.shape)
        for at in range(start, stop - bump.shape[1], int(rng.uniform(0.4, 1.1) * fs)):
            leads[:, at : at + bump.shape[1]] += sizes * bump
    return leads, beats[kept]


def examples(rng: np.random.Generator) -> Iterator[Example]:
    """Yield every excerpt to learn from."""
    for name in corpus.DETECTOR_RECORDS:
        record = corpus.folder("mitdb") / name
        leads, fs, _ = corpus.read_leads(record)
        frames, symbols = corpus.read_marks(record, "atr")
        beats = frames[np.isin(symbols, list(BEAT_SYMBOLS))]
        annotated = ~in_flutter(np.arange(leads.shape[1]), frames, symbols)
        noisy = spoil(leads, fs, beats, rng)
        yield example(leads[:1], fs, beats, annotated, 2)
        yield example(leads[1:], fs, beats, annotated, 0.5)
        yield example(leads, fs * rng.uniform(0.8, 1.25), beats, annotated, 1)
        yield example(leads[:1], fs * rng.uniform(1.2, 1.7), beats, annotated, 0.5)
        yield example(noisy[:1], fs * rng.uniform(0.65, 1), beats, annotated, 0.5)
        yield example(noisy[:1], fs * rng.uniform(1, 1.3), beats, annotated, 0.5)
        yield example(raise_t_waves(leads, fs, beats, rng), fs, beats, annotated, 0.3)
        slowed = fs * rng.uniform(0.7, 1)
        yield example(raise_t_waves(noisy, fs, beats, rng), slowed, beats, annotated, 0.5)
        tall = spoil(raise_t_waves(leads, fs, beats, rng), fs, beats, rng, 2)
        yield example(tall, fs * rng.uniform(0.55, 0.9), beats, annotated, 0.5)
        yield example(noisy, fs, beats, annotated, 0.5)
        blocked, conducted = block_heart(leads, fs, beats, rng)
        yield example(blocked[: rng.integers(1, 3)], fs, conducted, annotated, 1)
    for _ in range(60):  # an electrode that is off: noise, and no beat anywhere near
        low = np.exp(rng.uniform(-2, 2))
        noise = corpus.band_noise(
            int(rng.uniform(10, 90) * 360), 360, low, rng.uniform(30, 160), rng
        )
        yield example(noise[None], 360, np.array([-1000]), np.ones(1, np.bool_), 1)
    for record in corpus.ludb_records(held_out=False):
        leads, fs, _ = corpus.read_leads(record)
        frames, symbols = corpus.read_marks(record, "ii")
        beats = frames[symbols == "N"]
        annotated = np.zeros(leads.shape[1], np.bool_)
        annotated[max(beats[0] - 100, 0) : beats[-1] + 200] = True
        for version in (leads, spoil(leads, fs, beats, rng)):
            for chosen in (*np.arange(12)[:, None], np.arange(12), np.arange(2)):
                yield example(version[chosen], fs * rng.uniform(0.8, 1.3), beats, annotated, 4)


def truth(source: Example, peaks: Steps) -> tuple[Steps, NDArray[np.float64]]:
    """Return each peak's class and weight. Of a beat's peaks, the highest counts and no other."""
    seen, beats, annotated, weight = source
    nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2, peaks)
    close = abs(peaks - beats[nearest]) <= 0.16 * RATE
    energies = seen.bands[3, peaks] * close
    highest = np.zeros(len(beats), np.float32)
    np.maximum.at(highest, nearest, energies)
    is_beat = close & (energies == highest[nearest])
    return is_beat.astype(np.int64), weight * (annotated[peaks] & (is_beat | ~close))


def stack(
    sources: list[Example], described: list[tuple[Steps, Floats]]
) -> tuple[Floats, Steps, NDArray[np.float64]]:
    """Return the features, classes and weights of all peaks."""
    labels = [truth(source, peaks) for source, (peaks, _) in zip(sources, described, strict=True)]
    classes, weights = (np.concatenate(column) for column in zip(*labels, strict=True))
    return np.vstack([features for _, features in described]), classes, weights


def main() -> None:
    """Fit both networks and store them."""
    sources = list(examples(np.random.default_rng(0)))
    shapes = [(peaks := find_peaks(seen), shape_features(seen, peaks)) for seen, *_ in sources]
    features, classes, weights = stack(sources, shapes)
    by_shape = fit_classes(
        features, classes, [48, 16, 2], steps=50_000, decay=0.03, sample_weights=weights
    )
    features, classes, weights = stack(sources, [shortlist(seen, by_shape) for seen, *_ in sources])
    by_context = fit_classes(
        features, classes, [48, 16, 2], steps=50_000, decay=0.03, sample_weights=weights
    )
    arrays = by_shape.to_arrays("shape") | by_context.to_arrays("context")
    np.savez(WEIGHTS, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main()
