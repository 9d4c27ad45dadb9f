"""Train the network that reviews the default detector's doubts: `python -m training.review`.

It learns from single leads: both of the detector's records of mitdb, and all twelve of four fifths
of ludb and of twelve-lead, whose beats are model-labelled by the detector from all leads together.
The short records are strung into long ones of any rhythm. All get tall T waves and muscle noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal

import ecgcodec
from ecgcodec.analysis.training import BEAT_SYMBOLS
from ecgcodec.quality.scoring import in_flutter
from ecgcodec_builtin.detectors.default import review
from ecgcodec_builtin.detectors.default.candidates import Steps
from ecgcodec_builtin.detectors.default.detector import judge
from ecgcodec_builtin.detectors.default.envelopes import PAD, RATE, envelopes
from ecgcodec_builtin.rectifier import Adam, Floats, Rectifier, sigmoid
from training import corpus
from training.detector import block_heart

DILATIONS = [0, 1, 2, 4, 8, 16, 32, 48, 3, 1, 0]
WIDTH = 32
TILES, STEPS, BATCH = 32_000, 12_000, 8
EXCERPT_S = 50
SPREAD = 1.5  # rows, of a beat's target


class Lead(NamedTuple):
    samples: corpus.Samples
    fs: float
    beats: Steps


def holter_leads(names: list[str]) -> Iterator[Lead]:
    """Yield each lead of mitdb's records, cut around ventricular flutter."""
    for name in names:
        record = corpus.folder("mitdb") / name
        leads, fs, _ = corpus.read_leads(record)
        frames, symbols = corpus.read_marks(record, "atr")
        beats = frames[np.isin(symbols, list(BEAT_SYMBOLS))]
        flutter = in_flutter(np.arange(leads.shape[1]), frames, symbols)
        for start, stop in np.flatnonzero(np.diff(~flutter, prepend=0, append=0)).reshape(-1, 2):
            inside = beats[(beats >= start) & (beats < stop)] - start
            if stop - start > 2 * EXCERPT_S * fs:
                yield from (Lead(lead[start:stop], fs, inside) for lead in leads)


def resting_leads() -> Iterator[Lead]:
    """Yield each lead of the resting ECGs, at half their rate."""
    headers = [record.with_suffix(".hea") for record in corpus.ludb_records(held_out=False)]
    for header in [*headers, *sorted(corpus.folder("twelve-lead").rglob("*.hea"))]:
        recording = ecgcodec.read(header)
        beats = ecgcodec.detect_beats(recording)
        for lead in np.nan_to_num(recording.physical).T if len(beats) > 5 else ():
            if lead.std() > 0:
                yield Lead(signal.resample_poly(lead, 1, 2), recording.fs / 2, beats[1:-1] // 2)


def excerpt(lead: Lead, rng: np.random.Generator) -> Lead:
    frames = int(EXCERPT_S * lead.fs)
    start = rng.integers(len(lead.samples) - frames)
    beats = lead.beats[(lead.beats >= start) & (lead.beats < start + frames)] - start
    return Lead(lead.samples[start : start + frames], lead.fs, beats)


def string_beats(lead: Lead, rng: np.random.Generator) -> Lead:
    """Draw a resting ECG's beats anew, in a steady, an ectopic or a fibrillating rhythm."""
    fs, usual = lead.fs, float(np.median(np.diff(lead.beats)))
    mean = usual * np.exp(rng.uniform(-0.25, 0.5))
    scatter = rng.choice([0.02, 0.05, 0.2, 0.28])
    intervals = mean * np.exp(rng.normal(0, scatter, int(EXCERPT_S * fs / mean)))
    early = np.flatnonzero(rng.random(len(intervals) - 1) < rng.choice([0, 0, 0.05, 0.2]))
    intervals[early] *= 0.65
    intervals[early + 1] *= 1.25
    beats = np.cumsum(intervals.clip(0.3 * fs)).astype(np.int64)
    # Fibrillation has no P waves.
    before, after = int(0.08 * fs if scatter > 0.1 else 0.3 * usual), int(0.68 * usual)
    samples = np.zeros(beats[-1] + before + after)
    taper = signal.windows.tukey(before + after, 0.08)
    for beat, source in zip(beats, rng.choice(lead.beats, len(beats)), strict=True):
        shape = lead.samples.take(np.arange(source - before, source + after), mode="clip")
        shape = shape - np.linspace(shape[:5].mean(), shape[-5:].mean(), len(shape))
        samples[beat : beat + len(shape)] += taper * shape * np.exp(rng.normal(0, 0.1))
    return Lead(samples, fs, beats + before)


def height_of(lead: Lead) -> float:
    reach = int(0.06 * lead.fs)
    around = lead.samples.take(lead.beats[:, None] + np.arange(-reach, reach), mode="clip")
    return float(np.median(np.ptp(around, axis=1)))


def add_t_waves(lead: Lead, rng: np.random.Generator) -> Lead:
    """Add T waves up to twice as tall as the beats, which come earlier after a short interval."""
    fs, samples = lead.fs, np.append(lead.samples, np.zeros(int(lead.fs)))
    intervals = np.diff(lead.beats, prepend=lead.beats[0] - fs) / fs
    delay = rng.uniform(0.22, 0.36) * min(np.sqrt(np.median(intervals)), 1.1)
    height, spread = rng.uniform(-1.5, 2) * height_of(lead), rng.uniform(0.03, 0.07)
    time = np.arange(int(0.7 * fs)) / fs
    for beat, ratio in zip(lead.beats, intervals / np.median(intervals), strict=True):
        late = time - delay * np.clip(ratio, 0.5, 1.5) ** 0.15
        wave = np.exp(-0.5 * (late / (spread * np.where(late < 0, 1.25, 0.75))) ** 2)
        samples[beat : beat + len(wave)] += height * rng.normal(1, 0.12) * wave
    return lead._replace(samples=samples[: len(lead.samples)])


def swell(frames: int, knots: int, rng: np.random.Generator) -> corpus.Samples:
    """A smooth random course of about unit spread."""
    levels = rng.normal(size=knots + 1)
    return np.interp(np.linspace(0, knots, frames), np.arange(knots + 1), levels)


def muscle_noise(frames: int, fs: float, rng: np.random.Generator) -> corpus.Samples:
    """Bursts of motor units' spikes, few or many, for beats of height 1."""
    firing = rng.random(frames) < np.exp(rng.uniform(np.log(8), np.log(300))) / fs
    spikes = firing * (rng.laplace(size=frames) + rng.normal(0, 0.7))
    band = [rng.uniform(3, 25), min(rng.uniform(35, 120), 0.45 * fs)]
    noise = signal.lfilter(*signal.butter(rng.integers(1, 3), band, "bandpass", fs=fs), spikes)
    loudness = np.full(frames, rng.uniform(0, 0.3) ** 2)
    for start in rng.integers(frames, size=rng.integers(2, 14)):
        loudness[start : start + int(fs * rng.lognormal(0.2, 0.9))] += rng.uniform(0.05, 0.5)
    loudness *= np.exp(0.4 * swell(frames, int(4 * frames / fs), rng)) * rng.uniform(0.3, 1.2)
    return np.asarray(loudness * noise / (noise.std() + 1e-9))


def spoil(lead: Lead, rng: np.random.Generator) -> Lead:
    """Return the lead as another patient and another day might give it."""
    if rng.random() < 0.06 and len(lead.beats) >= 60:
        samples, beats = block_heart(lead.samples[None], lead.fs, lead.beats, rng)
        lead = Lead(samples[0], lead.fs, beats)
    lead = add_t_waves(lead, rng) if rng.random() < 0.35 else lead
    samples, fs, height = lead.samples - np.median(lead.samples), lead.fs, height_of(lead)
    frames = len(samples)
    samples *= np.exp(rng.choice([0, 0.15, 0.5]) * swell(frames, int(rng.integers(4, 40)), rng))
    if rng.random() < 0.65:
        samples += height * muscle_noise(frames, fs, rng)
    if rng.random() < 0.5:
        samples += height * rng.uniform(0.2, 1.8) * corpus.artefacts(frames, fs, rng)
    return Lead(samples, fs * np.exp(rng.uniform(-0.3, 0.25)), lead.beats)


def tiles(lead: Lead, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """Yield the inputs and targets of a few doubtful tiles."""
    seen = envelopes([lead.samples], lead.fs)
    found = judge(seen)
    doubtful = list(review.doubtful_tiles(seen, found))
    for number in rng.permutation(len(doubtful))[:5]:
        inputs = review.network_inputs(seen, found, doubtful[number])
        rows = (lead.beats * RATE / lead.fs + PAD + review.MARGIN - doubtful[number].start) / 2
        away = (
            np.arange(len(inputs))[:, None] - rows[(rows > -9) & (rows < len(inputs) + 9)]
        ) / SPREAD
        bells = np.where(abs(away) < 4, np.exp(-0.5 * np.minimum(away**2, 16)), 0)
        yield inputs, bells.sum(1).astype(np.float32) / np.float32(SPREAD * np.sqrt(2 * np.pi))


def examples(count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the inputs and targets of so many tiles."""
    holter, resting = list(holter_leads(corpus.DETECTOR_RECORDS)), list(resting_leads())
    shares = np.array([len(lead.samples) for lead in holter], np.float64)
    made: list[tuple[Floats, Floats]] = []
    while len(made) < count:
        if rng.random() < 0.5:
            lead = string_beats(resting[rng.integers(len(resting))], rng)
        else:
            lead = excerpt(holter[rng.choice(len(holter), p=shares / shares.sum())], rng)
        if len(lead.beats) > 5:
            made += tiles(spoil(lead, rng) if rng.random() < 0.75 else lead, rng)
    return np.array([inputs for inputs, _ in made]), np.array([targets for _, targets in made])


def fit(inputs: Floats, targets: Floats, steps: int, rng: np.random.Generator) -> Rectifier:
    network = Rectifier.start([review.CHANNELS, *[WIDTH] * (len(DILATIONS) - 1), 1], rng, DILATIONS)
    network.biases[-1] -= 3.8  # a beat falls on one row in fifty
    optimiser = Adam(network, steps, rate=4e-3, decay=0.05)
    for chosen in rng.integers(len(inputs), size=(steps, BATCH)):
        trace: list[tuple[Floats, Floats]] = []
        errors = sigmoid(network(inputs[chosen], trace)) - targets[chosen, :, None]
        optimiser.update(network.gradients(trace, errors))
    return network


def main() -> None:
    """Fit the network and store it."""
    rng = np.random.default_rng(0)
    network = fit(*examples(TILES, rng), STEPS, rng)
    np.savez(review.WEIGHTS, allow_pickle=False, **network.to_arrays("review"))


if __name__ == "__main__":
    main()
