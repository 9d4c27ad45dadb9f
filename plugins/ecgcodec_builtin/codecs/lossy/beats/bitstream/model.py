"""The beats of a block as a sum of a few components each (spec/codecs/beats.md)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.registry import BlockShape, Section, Sections
from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.lossy.beats.bitstream.positions import read_positions, write_positions
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.planes import Plane, PlaneReader, write_planes
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import NO_ZONES, Zones
from ecgcodec_builtin.integers import Fields, Integers, within

SCORE_BITS = 20  # a score of 1 is stored as 2**20
MAX_CLUSTERS = 16
MAX_COMPONENTS = 24
MAX_WIDTH = 4096
FRAMES_PER_BEAT = 8  # on average, at least
MAX_COVER = 4  # all windows together, and all components together, span at most this many blocks
_SCORE_LIMIT = 1 << 21
_COMPONENT_LIMIT = 1 << 35


@dataclass(frozen=True)
class Layout:
    """Where the beats are and what each is made of. A cluster without components models nothing."""

    positions: Integers
    labels: Integers
    n_components: Integers
    width: int
    before: int  # frames of a window that come before its beat's position

    def zones(self) -> Zones:
        """Return the zones of the block. Their kinds: first cluster, other ones, unmodelled."""
        kinds = np.where(self.n_components[self.labels] == 0, 2, np.minimum(self.labels, 1))
        return Zones.around(self.positions, kinds)

    def component_zones(self) -> Zones:
        """Return the zones of the components, end to end; a cluster's first is set apart."""
        starts = self.width * np.arange(self.n_components.sum())
        kinds = np.minimum(np.concatenate([np.arange(count) for count in self.n_components]), 1)
        return Zones(starts + self.before, starts[1:], kinds)

    def clusters(self) -> list[tuple[Integers, slice]]:
        """Return each cluster's beats, and the numbers of its components."""
        stops = np.cumsum(self.n_components)
        return [
            (np.flatnonzero(self.labels == label), slice(int(stop - count), int(stop)))
            for label, (count, stop) in enumerate(zip(self.n_components, stops, strict=True))
        ]

    def render(
        self, components: Sequence[Integers], scores: Sequence[Integers], signal: Sequence[Integers]
    ) -> None:
        """Add the beats to `signal`, given each lead's components and each component's scores."""
        clamped = np.clip(components, -_COMPONENT_LIMIT, _COMPONENT_LIMIT)
        bases = clamped.reshape(len(components), -1, self.width)
        for members, owned in self.clusters():
            if owned.stop > owned.start:
                values = np.clip(scores[owned], -_SCORE_LIMIT, _SCORE_LIMIT)
                starts = self.positions[members] - self.before
                for basis, lead in zip(bases, signal, strict=True):
                    _add_beats(basis[owned], values, starts, lead)


@dataclass(frozen=True)
class BeatModel:
    """A layout with its quantised components and scores."""

    layout: Layout
    components: Plane
    scores: Sequence[Plane]

    def write(self) -> Sections:
        """Encode the model."""
        layout = self.layout
        setup = Fields.writer()
        setup.put([len(layout.n_components), *layout.n_components], "count")
        setup.put([len(layout.positions), layout.width, layout.before], "size")
        positions = write_positions(layout.positions, layout.labels, len(layout.n_components))
        return {
            Section.NETWORK_SETUP: setup.finish(),
            Section.BEAT_POSITIONS: positions,
            Section.WEIGHTS: write_planes([self.components]),
            Section.HIDDEN_VALUES: write_planes(self.scores),
        }

    @classmethod
    def read(cls, sections: Sections, shape: BlockShape) -> "BeatModel | None":
        """Decode the model of a block, if it has one."""
        if not sections.get(Section.NETWORK_SETUP):
            return None
        layout = read_layout(sections, shape.frames)
        reader, zones = PlaneReader(sections.get(Section.WEIGHTS, b"")), layout.component_zones()
        components = reader.read(shape.leads, layout.width * len(zones.anchors), zones)
        reader = PlaneReader(sections.get(Section.HIDDEN_VALUES, b""))
        scores = [
            reader.read(1, len(members), NO_ZONES)
            for members, owned in layout.clusters()
            for _ in range(owned.start, owned.stop)
        ]
        return cls(layout, components, scores)

    def add_to(self, signal: Sequence[Integers]) -> None:
        """Add the decoded beats to each lead."""
        scores = [plane.series()[0] for plane in self.scores]
        self.layout.render(self.components.series(), scores, signal)


def read_layout(sections: Sections, frames: int) -> Layout:
    """Decode a layout, and check that the work it asks for is in proportion to the block."""
    setup = Fields.reader(sections[Section.NETWORK_SETUP])
    clusters = setup.take_one(1, MAX_CLUSTERS, "the count of clusters", "count")
    n_components = setup.take(clusters, 0, MAX_COMPONENTS, "a count of components", "count")
    beats = setup.take_one(1, frames // FRAMES_PER_BEAT, "the count of beats", "size")
    widest = min(MAX_WIDTH, MAX_COVER * frames // beats)
    width = setup.take_one(1, widest, "the size of a beat's window", "size")
    before = setup.take_one(0, width - 1, "the size of a window's first part", "size")
    total = n_components.sum(keepdims=True)
    within(total, 1, MAX_COVER * frames // width, "the number of components")
    data = sections.get(Section.BEAT_POSITIONS, b"")
    positions, labels = read_positions(data, beats, clusters, frames)
    within(np.bincount(labels, minlength=clusters), 1, beats, "the size of a cluster")
    return Layout(positions, labels, n_components, width, before)


def describe_beats(sections: Sections, frames: int) -> dict[str, float]:
    """Count a block's beats, those that no cluster models, its clusters and its components."""
    if not sections.get(Section.NETWORK_SETUP):
        return {}
    layout = read_layout(sections, frames)
    return {
        "beats": len(layout.labels),
        "unmodelled_beats": int((layout.n_components[layout.labels] == 0).sum()),
        "clusters": int(np.count_nonzero(layout.n_components)),
        "shapes": int(layout.n_components.sum()),
    }


@kernel
def _add_beats(components: Integers, scores: Integers, starts: Integers, series: Integers) -> None:
    """Add to the window of each beat the sum of the components, each times its score."""
    sums = np.empty(components.shape[1], dtype=np.int64)
    for beat in range(len(starts)):
        for frame in range(len(sums)):
            sums[frame] = 1 << (SCORE_BITS - 1)
        for number in range(len(components)):
            score = scores[number, beat]
            for frame in range(len(sums)):
                sums[frame] += score * components[number, frame]
        start = starts[beat]
        window, part = series[max(start, 0) : start + len(sums)], sums[max(-start, 0) :]
        for frame in range(len(window)):
            window[frame] += part[frame] >> SCORE_BITS
