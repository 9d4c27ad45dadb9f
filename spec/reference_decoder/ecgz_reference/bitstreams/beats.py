"""codecs/beats.md: the block and the beat model."""

from itertools import pairwise

from ..entropy import RangeDecoder, fresh_bit_models
from ..notation import Samples, Sections, Series, clamp_abs
from ..refusal import must, within
from . import wavelet
from .wavelet_values import Zones


def decode(sections: Sections, leads: int, frames: int) -> Samples:
    """Decode a block of `beats`."""
    if not sections[1]:
        return wavelet.decode(sections, leads, frames)
    model, zones = read_model(sections, leads, frames)
    rows = wavelet.Planes(sections[9]).read(leads, frames, zones, adaptive_steps=True)
    sums = [[rows[r][t] + model[r][t] for t in range(frames)] for r in range(leads)]
    return wavelet.to_leads(sums, sections[7])


class Setup:
    """The content of "Section 1, network setup"."""

    def __init__(self, section: bytes, frames: int) -> None:
        stream = RangeDecoder(section)
        self.clusters = stream.field("count", 1, 16)
        self.n_components = stream.fields("count", self.clusters, 0, 24)
        self.beats = stream.field("size", 1, frames // 8)
        self.width = stream.field("size", 1, min(4096, 4 * frames // self.beats))
        self.before = stream.field("size", 0, self.width - 1)
        within(sum(self.n_components), 1, 4 * frames // self.width, "the number of components")
        self.cluster_of = [
            c for c, n_components in enumerate(self.n_components) for _ in range(n_components)
        ]


def read_beats(section: bytes, setup: Setup, frames: int) -> tuple[list[int], list[int]]:
    """Give the labels and positions of "Section 4, beat positions"."""
    stream = RangeDecoder(section)
    decay_shift = stream.field("decay_shift", 0, 4)
    bit_models = fresh_bit_models()
    label = Series()
    for k in range(setup.beats):
        context = label[k - 1], min(label[k - 2], 1), min(label[k - 3], 1)
        c = 0
        while c < setup.clusters - 1 and stream.adaptive(bit_models[*context, c]):
            c += 1
        label.append(c)
    must(len(set(label.values)) == setup.clusters, "a cluster has no beat")

    latest, position = 0, -1
    expected = [0] * setup.clusters**2
    positions = []
    for k in range(setup.beats):
        pair = label[k - 1] * setup.clusters + label[k]
        known = expected[pair] != 0
        mean = expected[pair] if known else latest
        interval = ((mean + 8) >> 4) + stream.field("usual" if pair == 0 else "other")
        position += within(interval, 1, frames - 1 - position, "a beat's interval")
        positions.append(position)
        latest = 16 * interval
        expected[pair] = mean + ((latest - mean) >> decay_shift) if known and k > 1 else latest
    return label.values, positions


def read_components(section: bytes, setup: Setup, leads: int) -> Samples:
    """Give the rows of "Section 2, weights", each with its components end to end."""
    components, width = range(len(setup.cluster_of)), setup.width
    zones = Zones(
        anchor=[s * width + setup.before for s in components],
        kind=[int(setup.cluster_of[s] in setup.cluster_of[:s]) for s in components],
        end=[(s + 1) * width for s in components[:-1]],
    )
    rows = wavelet.Planes(section).read(leads, len(components) * width, zones)
    return [[clamp_abs(x, 2**35) for x in row] for row in rows]


def read_scores(section: bytes, setup: Setup, labels: list[int]) -> list[dict[int, int]]:
    """Give "Section 3, hidden values": each beat's score for each component of its cluster."""
    planes = wavelet.Planes(section)
    scores: list[dict[int, int]] = [{} for _ in labels]
    for s, cluster in enumerate(setup.cluster_of):
        beats = [k for k, label in enumerate(labels) if label == cluster]
        (series,) = planes.read(1, len(beats))
        for k, x in zip(beats, series, strict=True):
            scores[k][s] = clamp_abs(x, 2**21)
    return scores


def read_model(sections: Sections, leads: int, frames: int) -> tuple[Samples, Zones]:
    """Give "The model's values" and "The model's zones"."""
    setup = Setup(sections[1], frames)
    labels, positions = read_beats(sections[4], setup, frames)
    components = read_components(sections[2], setup, leads)
    scores = read_scores(sections[3], setup, labels)

    model = [[0] * frames for _ in range(leads)]
    for position, values in zip(positions, scores, strict=True):
        for row, component in zip(model, components, strict=True):
            for j in range(setup.width):
                t = position - setup.before + j
                if 0 <= t < frames:
                    total = sum(
                        value * component[s * setup.width + j] for s, value in values.items()
                    )
                    row[t] += (total + 2**19) >> 20
    zones = Zones(
        anchor=positions,
        kind=[2 if setup.n_components[label] == 0 else min(label, 1) for label in labels],
        end=[this + ((5 * (following - this)) >> 3) for this, following in pairwise(positions)],
    )
    return model, zones
