"""codecs/beats.md: the block and the beat model."""

from itertools import pairwise

from ..entropy import RangeDecoder, fresh_cells
from ..notation import Samples, Sections, Series, hold
from ..refusal import must, within
from . import wavelet
from .wavelet_values import Zones


def decode(sections: Sections, leads: int, frames: int) -> Samples:
    """Decode a block of `beats`."""
    if not sections[1]:
        return wavelet.decode(sections, leads, frames)
    model, zones = read_model(sections, leads, frames)
    rows = wavelet.Planes(sections[9]).read(leads, frames, zones, graded=True)
    sums = [[rows[r][t] + model[r][t] for t in range(frames)] for r in range(leads)]
    return wavelet.to_leads(sums, sections[7])


class Setup:
    """The content of "Section 1, network setup"."""

    def __init__(self, section: bytes, frames: int) -> None:
        stream = RangeDecoder(section)
        self.clusters = stream.field("count", 1, 16)
        self.rank = stream.fields("count", self.clusters, 0, 24)
        self.beats = stream.field("size", 1, frames // 8)
        self.width = stream.field("size", 1, min(4096, 4 * frames // self.beats))
        self.before = stream.field("size", 0, self.width - 1)
        within(sum(self.rank), 1, 4 * frames // self.width, "the number of shapes")
        self.cluster_of = [c for c, rank in enumerate(self.rank) for _ in range(rank)]


def read_beats(section: bytes, setup: Setup, frames: int) -> tuple[list[int], list[int]]:
    """Give the labels and positions of "Section 4, beat positions"."""
    stream = RangeDecoder(section)
    inertia = stream.field("inertia", 0, 4)
    cells = fresh_cells()
    label = Series()
    for k in range(setup.beats):
        context = label[k - 1], min(label[k - 2], 1), min(label[k - 3], 1)
        c = 0
        while c < setup.clusters - 1 and stream.adaptive(cells[*context, c]):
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
        expected[pair] = mean + ((latest - mean) >> inertia) if known and k > 1 else latest
    return label.values, positions


def read_shapes(section: bytes, setup: Setup, leads: int) -> Samples:
    """Give the rows of "Section 2, weights", each with its shapes end to end."""
    shapes, width = range(len(setup.cluster_of)), setup.width
    zones = Zones(
        centre=[s * width + setup.before for s in shapes],
        kind=[int(setup.cluster_of[s] in setup.cluster_of[:s]) for s in shapes],
        end=[(s + 1) * width for s in shapes[:-1]],
    )
    rows = wavelet.Planes(section).read(leads, len(shapes) * width, zones)
    return [[hold(x, 2**35) for x in row] for row in rows]


def read_hidden(section: bytes, setup: Setup, labels: list[int]) -> list[dict[int, int]]:
    """Give "Section 3, hidden values": for each beat, its value for each shape of its cluster."""
    planes = wavelet.Planes(section)
    hidden: list[dict[int, int]] = [{} for _ in labels]
    for s, cluster in enumerate(setup.cluster_of):
        members = [k for k, label in enumerate(labels) if label == cluster]
        (series,) = planes.read(1, len(members))
        for k, x in zip(members, series, strict=True):
            hidden[k][s] = hold(x, 2**21)
    return hidden


def read_model(sections: Sections, leads: int, frames: int) -> tuple[Samples, Zones]:
    """Give "The model's values" and "The model's zones"."""
    setup = Setup(sections[1], frames)
    labels, positions = read_beats(sections[4], setup, frames)
    shapes = read_shapes(sections[2], setup, leads)
    hidden = read_hidden(sections[3], setup, labels)

    model = [[0] * frames for _ in range(leads)]
    for position, values in zip(positions, hidden, strict=True):
        for row, shape in zip(model, shapes, strict=True):
            for j in range(setup.width):
                t = position - setup.before + j
                if 0 <= t < frames:
                    total = sum(value * shape[s * setup.width + j] for s, value in values.items())
                    row[t] += (total + 2**19) >> 20
    zones = Zones(
        centre=positions,
        kind=[2 if setup.rank[label] == 0 else min(label, 1) for label in labels],
        end=[this + ((5 * (following - this)) >> 3) for this, following in pairwise(positions)],
    )
    return model, zones
