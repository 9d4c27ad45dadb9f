"""The beats of a block as a sum of a few shapes each (spec/codecs/beats.md)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.registry import Section, Sections
from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy.coefficients import CoefficientModel
from ecgcodec_builtin.codecs.lossy.planes import Plane, write_planes
from ecgcodec_builtin.codecs.lossy.rhythm import read_rhythm, write_rhythm
from ecgcodec_builtin.codecs.lossy.zones import NO_ZONES, Zones
from ecgcodec_builtin.codecs.simd.lanes import WIDTH, load, store
from ecgcodec_builtin.integers import Fields, Integers, within

HIDDEN_BITS = 20  # a hidden value of 1 is stored as 2**20
MAX_CLUSTERS = 16
MAX_RANK = 24
MAX_WIDTH = 4096
FRAMES_PER_BEAT = 8  # on average, at least
MAX_COVER = 4  # all windows together, and all shapes together, span at most this many blocks
_HIDDEN_LIMIT = 1 << 21
_SHAPE_LIMIT = 1 << 35


@dataclass(frozen=True)
class Layout:
    """Where the beats are and what each is made of. A cluster of rank 0 models nothing."""

    positions: Integers
    labels: Integers
    ranks: Integers
    width: int
    before: int  # frames of a window that come before its beat's position

    def zones(self) -> Zones:
        """Return the zones of the block. Their kinds: first cluster, other ones, unmodelled."""
        kinds = np.where(self.ranks[self.labels] == 0, 2, np.minimum(self.labels, 1))
        return Zones.around(self.positions, kinds)

    def shape_zones(self) -> Zones:
        """Return the zones of the shapes, laid end to end; the first of a cluster is set apart."""
        starts = self.width * np.arange(self.ranks.sum())
        kinds = np.array([min(k, 1) for rank in self.ranks for k in range(rank)], dtype=np.int64)
        return Zones(starts + self.before, starts[1:], kinds)

    def clusters(self) -> list[tuple[Integers, slice]]:
        """Return each cluster's beats, and the numbers of its shapes."""
        stops = np.cumsum(self.ranks)
        return [
            (np.flatnonzero(self.labels == label), slice(int(stop - rank), int(stop)))
            for label, (rank, stop) in enumerate(zip(self.ranks, stops, strict=True))
        ]

    def render(
        self, shapes: Sequence[Integers], hidden: Sequence[Integers], signal: Sequence[Integers]
    ) -> None:
        """Add the beats to `signal`, given each lead's shapes and each shape's hidden values."""
        bases = np.clip(shapes, -_SHAPE_LIMIT, _SHAPE_LIMIT).reshape(len(shapes), -1, self.width)
        sums = np.empty(self.width, dtype=np.int64)
        for members, owned in self.clusters():
            if owned.stop > owned.start:
                values = np.clip(hidden[owned], -_HIDDEN_LIMIT, _HIDDEN_LIMIT)
                starts = self.positions[members] - self.before
                for basis, lead in zip(bases, signal, strict=True):
                    _add_beats(basis[owned], values, starts, sums, lead)


@dataclass(frozen=True)
class BeatModel:
    """A layout with its quantised shapes and hidden values."""

    layout: Layout
    shapes: Plane
    hidden: Sequence[Plane]

    def write(self) -> Sections:
        """Encode the model."""
        layout = self.layout
        setup = Fields.writer()
        setup.put([len(layout.ranks), *layout.ranks], "count")
        setup.put([len(layout.positions), layout.width, layout.before], "size")
        rhythm = write_rhythm(layout.positions, layout.labels, len(layout.ranks))
        return {
            Section.NETWORK_SETUP: setup.finish(),
            Section.BEAT_POSITIONS: rhythm,
            Section.WEIGHTS: write_planes([self.shapes]),
            Section.HIDDEN_VALUES: write_planes(self.hidden),
        }

    @classmethod
    def read(cls, sections: Sections, leads: int, frames: int) -> "BeatModel":
        """Decode the model of a block."""
        layout = read_layout(sections, frames)
        model = CoefficientModel(Fields.reader(sections.get(Section.WEIGHTS, b"")))
        length = layout.width * int(layout.ranks.sum())
        shapes = Plane.read(model, (leads, length), layout.shape_zones())
        model = CoefficientModel(Fields.reader(sections.get(Section.HIDDEN_VALUES, b"")))
        hidden = [
            Plane.read(model, (1, len(members)), NO_ZONES)
            for members, owned in layout.clusters()
            for _ in range(owned.start, owned.stop)
        ]
        return cls(layout, shapes, hidden)

    def add_to(self, signal: Sequence[Integers]) -> None:
        """Add the decoded beats to each lead."""
        hidden = [plane.series()[0] for plane in self.hidden]
        self.layout.render(self.shapes.series(), hidden, signal)


def read_layout(sections: Sections, frames: int) -> Layout:
    """Decode a layout, and check that the work it asks for is in proportion to the block."""
    setup = Fields.reader(sections[Section.NETWORK_SETUP])
    clusters = setup.take_one(1, MAX_CLUSTERS, "the count of clusters", "count")
    ranks = setup.take(clusters, 0, MAX_RANK, "the count of a cluster's shapes", "count")
    beats = setup.take_one(1, frames // FRAMES_PER_BEAT, "the count of beats", "size")
    widest = min(MAX_WIDTH, MAX_COVER * frames // beats)
    width = setup.take_one(1, widest, "the size of a beat's window", "size")
    before = setup.take_one(0, width - 1, "the size of a window's first part", "size")
    within(ranks.sum(keepdims=True), 1, MAX_COVER * frames // width, "the number of shapes")
    data = sections.get(Section.BEAT_POSITIONS, b"")
    positions, labels = read_rhythm(data, beats, clusters, frames)
    within(np.bincount(labels, minlength=clusters), 1, beats, "the size of a cluster")
    return Layout(positions, labels, ranks, width, before)


def describe_beats(sections: Sections, frames: int) -> dict[str, float]:
    """Count a block's beats, those that no cluster models, its clusters and its shapes."""
    if not sections.get(Section.NETWORK_SETUP):
        return {}
    layout = read_layout(sections, frames)
    return {
        "beats": len(layout.labels),
        "unmodelled_beats": int((layout.ranks[layout.labels] == 0).sum()),
        "clusters": int(np.count_nonzero(layout.ranks)),
        "shapes": int(layout.ranks.sum()),
    }


@inline_kernel
def _add_beats(
    basis: Integers, hidden: Integers, starts: Integers, sums: Integers, signal: Integers
) -> None:
    """Add to the window of each beat the sum of the shapes, each times its hidden value."""
    width, half = len(sums), 1 << (HIDDEN_BITS - 1)
    whole = width - width % (2 * WIDTH)
    for beat in range(len(starts)):
        # Two vectors of sums at a time stay in registers through all the shapes.
        for frame in range(0, whole, 2 * WIDTH):
            first = second = load(sums, frame) * 0 + half
            for shape in range(len(basis)):
                value = int(hidden[shape, beat])
                first = first + load(basis[shape], frame) * value
                second = second + load(basis[shape], frame + WIDTH) * value
            store(sums, frame, first)
            store(sums, frame + WIDTH, second)
        for frame in range(whole, width):
            total = half
            for shape in range(len(basis)):
                total += int(hidden[shape, beat]) * int(basis[shape, frame])
            sums[frame] = total
        start = starts[beat]
        window, part = signal[max(start, 0) : start + width], sums[max(-start, 0) :]
        for frame in range(len(window)):
            window[frame] += part[frame] >> HIDDEN_BITS
