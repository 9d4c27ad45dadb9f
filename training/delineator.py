"""Train the default delineator: `python -m training.delineator`.

It learns from all twelve leads of four fifths of ludb. Each lead is seen many times, with its
waves stretched and scaled one by one, inverted, robbed of its P waves, and under noise.
It is then trained on for stability (Zheng and others 2016): each strip gets a twin under faint
noise, whose logits are to be the same, so that marks move little under lossy compression.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.delineators.delineator import WEIGHTS
from ecgcodec_builtin.delineators.inputs import CHANNELS, RATE, network_inputs
from ecgcodec_builtin.rectifier import Adam, Floats, Rectifier, sigmoid
from training import corpus

DILATIONS = [0, 1, 2, 4, 8, 16, 32, 3, 1, 0]
WIDTH = 24
STRIP_STEPS = 300
# The number of updates and the strips in each, first alone and then with twins.
ALONE, WITH_TWINS = (9000, 16), (1200, 12)
STABILITY = 8.0  # the weight of the twins' difference in the loss
# How far the stretch after each mark may shrink and grow: P, PR segment, QRS, ST, T, rest.
STRETCHES = [(0.8, 1.2), (0.6, 2.2), (0.8, 1.3), (0.5, 1.3), (0.75, 1.15), (0.12, 1.6)]
# The spread in steps of each mark's target: annotators agree less on slow waves.
SPREADS = [1.0, 1.0, 1.0, 0.8, 0.8, 0.8, 1.5, 1.2, 1.3]

Marks = list[NDArray[np.int64]]


def reshape(
    lead: corpus.Samples, marks: Marks, fs: float, rng: np.random.Generator
) -> tuple[corpus.Samples, Marks]:
    """Return another plausible heart's lead and marks."""
    lead, marks = lead.copy(), list(marks)
    without_p = rng.random() < 0.12
    for wave, gain in ((0, 0 if without_p else rng.uniform(0.7, 1.8)), (6, rng.uniform(0.6, 2))):
        for start in marks[wave]:
            ends = marks[wave + 2][marks[wave + 2] > start]
            if len(ends) and ends[0] - start < 0.5 * fs:
                line = np.linspace(lead[start], lead[ends[0]], ends[0] - start)
                lead[start : ends[0]] = line + gain * (lead[start : ends[0]] - line)
    pace = np.ones(len(lead))
    factors = [np.exp(rng.uniform(*np.log(limits))) for limits in STRETCHES]
    edges = [marks[mark] for mark in (0, 2, 3, 5, 6, 8)]
    turns = sorted((frame, part) for part in range(6) for frame in edges[part])
    for frame, part in turns:
        pace[frame:] = factors[part] * (rng.uniform(0.6, 1.4) if part == 5 else 1)
    clock = np.cumsum(pace) - pace[0]
    lead = np.interp(np.arange(int(clock[-1])), clock, lead)
    if without_p:
        marks[:3] = [np.empty(0, np.int64)] * 3
    return lead, [np.rint(clock[frames]).astype(np.int64) for frames in marks]


def height_of(lead: corpus.Samples, marks: Marks) -> float:
    around = lead.take(marks[4][:, None] + np.arange(-40, 40), mode="clip")
    return float(np.ptp(around, axis=1).mean())


def add_noise(
    lead: corpus.Samples, marks: Marks, fs: float, rng: np.random.Generator
) -> corpus.Samples:
    """Add wander, broadband noise and, where there are no P waves, fibrillation waves."""
    height = height_of(lead, marks)
    bands = [(0.1, 0.8, 0.1), (1, 12, 0.008), (5, 100, 0.025)]
    if not len(marks[1]):
        bands.append((4, 8, 0.04))
    for low, high, size in bands:
        lead = lead + height * size * rng.random() ** 2 * corpus.band_noise(
            len(lead), fs, low, high, rng
        )
    return lead


def strip(
    lead: corpus.Samples, marks: Marks, fs: float, rng: np.random.Generator, twin: bool
) -> tuple[Floats, Floats]:
    """Return the inputs, (steps, 1 or 2 twins, CHANNELS), and the targets where annotated."""
    # Detectors differ in where they put a beat, so its place must not be relied on.
    r_peaks = marks[4] + int(rng.normal(0, 0.015 * fs)) + rng.integers(-4, 5, len(marks[4]))
    leads = [lead]
    if twin:
        faint = corpus.band_noise(len(lead), fs, 2, rng.uniform(15, 60), rng)
        leads.append(lead + height_of(lead, marks) * rng.uniform(0.002, 0.012) * faint)
    inputs = np.stack([network_inputs(each, fs, r_peaks) for each in leads], axis=1)
    targets = np.zeros((len(inputs), 9), np.float32)
    for mark, spread in enumerate(SPREADS):
        away = (np.arange(len(inputs))[:, None] - marks[mark] * RATE / fs) / spread
        bells = np.where(abs(away) < 4, np.exp(-0.5 * np.minimum(away**2, 16)), 0)
        targets[:, mark] = bells.sum(1) / (spread * np.sqrt(2 * np.pi))
    annotated = np.concatenate(marks) * RATE / fs
    span = slice(max(int(annotated.min()) - 6, 0), int(annotated.max()) + 6)
    return inputs[span], targets[span]


def strips(rng: np.random.Generator, twin: bool) -> Iterator[tuple[Floats, Floats]]:
    """Yield every version of every lead."""
    for record in corpus.ludb_records(held_out=False):
        leads, fs, names = corpus.read_leads(record)
        for original, name in zip(leads, names, strict=True):
            true_marks = corpus.wave_marks(*corpus.read_marks(record, name))
            for version in range(36 if name == "ii" else 12) if len(true_marks[4]) > 2 else ():
                lead, marks = original, true_marks
                if version % 4:
                    lead, marks = reshape(lead, marks, fs, rng)
                if version % 3:
                    lead = add_noise(lead, marks, fs, rng) * rng.choice([1, 1, -1])
                yield strip(lead, marks, fs * rng.uniform(0.92, 1.1), rng, twin)


def fit(
    network: Rectifier,
    examples: list[tuple[Floats, Floats]],
    steps: int,
    count: int,
    rng: np.random.Generator,
) -> None:
    examples = [pair for pair in examples if len(pair[0]) > STRIP_STEPS]
    optimiser = Adam(network, steps, rate=5e-3, decay=0.05)
    for _ in range(steps):
        inputs = np.empty((examples[0][0].shape[1], count, STRIP_STEPS, CHANNELS), np.float32)
        targets = np.empty((count, STRIP_STEPS, 9), np.float32)
        for row, chosen in enumerate(rng.integers(len(examples), size=count)):
            start = rng.integers(len(examples[chosen][0]) - STRIP_STEPS)
            twins, targets[row] = (a[start : start + STRIP_STEPS] for a in examples[chosen])
            inputs[:, row] = twins.swapaxes(0, 1)
        trace: list[tuple[Floats, Floats]] = []
        logits = network(inputs.reshape(-1, STRIP_STEPS, CHANNELS), trace)
        logits = logits.reshape(-1, *targets.shape)
        chances = sigmoid(logits)
        errors = chances - targets + STABILITY * chances.mean(0) * (logits - logits[::-1])
        optimiser.update(network.gradients(trace, errors.reshape(-1, STRIP_STEPS, 9)))


def main() -> None:
    """Fit the network and store it."""
    rng = np.random.default_rng(0)
    examples = list(strips(rng, twin=False))
    network = Rectifier.start([CHANNELS, *[WIDTH] * (len(DILATIONS) - 1), 9], rng, DILATIONS)
    network.biases[-1] -= 4.5  # a mark falls on one step in a hundred
    fit(network, examples, *ALONE, rng)
    rng = np.random.default_rng(0)
    fit(network, list(strips(rng, twin=True)), *WITH_TWINS, rng)
    np.savez(WEIGHTS, allow_pickle=False, **network.to_arrays("marks"))


if __name__ == "__main__":
    main()
