"""codecs/default.md: "Parameters", "Weights", "Lattices", "Beats", "Bins", the cut of "Strips"."""

from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import accumulate

from ..entropy import RangeDecoder
from ..notation import clamp, wrap
from ..refusal import must, within

PREDICTED, DERIVED, CONSTANT, PACKED = range(4)
MIRRORED, LISTED = 2, 3


def periodic(stream: RangeDecoder, name: str, n: int, low: int, high: int) -> list[int]:
    """Read `periodic(name, n)`."""
    period = stream.field("period", 1, 64)
    items: list[int] = []
    for i in range(n):
        item = stream.field(name) + (items[i - period] if i >= period else 0)
        items.append(within(item, low, high, f"an item of `{name}`"))
    return items


@dataclass
class Lattice:
    """Turns a lead's indices into samples. Only a listed lattice has entries."""

    kind: int
    step: int
    offset: int
    first: int
    size: int
    low_end: int
    high_end: int
    entry_values: list[int] = field(default_factory=list)
    entry_indices: list[int] = field(default_factory=list)

    @property
    def max_index(self) -> int:
        """The highest index."""
        return self.entry_indices[-1] if self.kind == LISTED else self.size

    def read_entries(self, stream: RangeDecoder, frames: int) -> None:
        """Read the gaps of a listed lattice."""
        within(self.size, 0, min(frames - 1, 16384), "the size of a listed lattice")
        gaps = periodic(stream, "gap", self.size, 1, 2**32)
        strides = (clamp((gap * 2**20 + (self.step >> 1)) // self.step, 1, 64) for gap in gaps)
        self.entry_values = list(accumulate(gaps, initial=self.first))
        self.entry_indices = list(accumulate(strides, initial=0))

    def sample(self, index: int) -> int:
        """Give the sample of an index."""
        if self.kind == LISTED:
            return wrap(self.entry_values[bisect_right(self.entry_indices, index) - 1])
        k = self.first + index
        if self.kind == MIRRORED:
            value = clamp(k, -1, 1) * ((abs(k) * self.step + self.offset) >> 20)
        else:
            value = (k * self.step + self.offset) >> 20
        if index == 0:
            value += self.low_end
        if index == self.size:
            value += self.high_end
        return wrap(value)


def read_lattices(stream: RangeDecoder, leads: int, frames: int) -> list[Lattice]:
    """Read the parameters from `rule` to the gaps."""
    known = [(0, 2**20, 0)]
    rules = []
    for rule in stream.fields("rule", leads, -3, leads):
        if rule < 0:
            step = stream.field("step", 2**20, 2**52)
            known.append((-rule, step, stream.field("step", -(2**52), 2**52)))
        must(rule < len(known), "a lead uses a rule that does not exist yet")
        rules.append(known[-1 if rule < 0 else rule])
    firsts = stream.fields("size", leads, -(2**32), 2**32 - 1)
    sizes = stream.fields("size", leads, 0, 2**32 - 1)
    lattices = []
    for (kind, step, offset), first, size in zip(rules, firsts, sizes, strict=True):
        low_end, high_end = stream.fields("end", 2, -(2**33), 2**33)
        must(kind == LISTED or (abs(first) + size) * step <= 2**60, "a lattice is too wide")
        lattices.append(Lattice(kind, step, offset, first, size, low_end, high_end))
    for lattice in lattices:
        if lattice.kind == LISTED:
            lattice.read_entries(stream, frames)
    return lattices


class Relation:
    """The parameters of a derived lead."""

    def __init__(self, stream: RangeDecoder, leads: int) -> None:
        self.left, self.right = stream.fields("relation", 2, 0, leads - 1)
        self.context = stream.field("relation", 0, 2)
        factor = 2048 if stream.field("relation", 0, 1) else 1
        self.a = factor * stream.field("factor", -(2**18), 2**18)
        self.b = factor * stream.field("factor", -(2**18), 2**18)
        self.c = factor * stream.field("factor", -(2**46), 2**46)


class Design:
    """The parameters that all predicted leads share."""

    def __init__(self, stream: RangeDecoder, frames: int) -> None:
        self.order = stream.field("design", 0, 18)
        counts = stream.fields("design", 5, 0, 8)
        (
            self.n_template,
            self.n_mains,
            self.n_cross_differences,
            self.n_cross_template,
            self.n_cross_residuals,
        ) = counts
        self.mains_shift = stream.field("design", 0, 4) + 2
        self.mains_period = stream.field("design", 0, 65536) + 40
        self.strips = stream.field("design", 0, clamp(frames // 256, 1, 16) - 1) + 1

    def inputs(self, rank: int) -> int:
        """Count the inputs of a lead's prediction."""
        others = (
            min(self.n_cross_residuals, rank) + self.n_cross_template + self.n_cross_differences
            if rank
            else 0
        )
        return self.order + others + self.n_mains + self.n_template


class Bins:
    """The axis of "Bins"."""

    def __init__(self, first_bin: int, widths: list[int]) -> None:
        self.first_bin = first_bin
        self.bins = len(widths)
        self.edges = list(accumulate(widths, initial=64 * first_bin))

    def edge(self, v: int) -> int:
        """Give the lower edge of a value's bin."""
        listed = clamp(v - self.first_bin, 0, self.bins)
        return self.edges[listed] + 64 * (v - self.first_bin - listed)

    def value_at(self, point: int) -> int:
        """Give the `w` with `edge(w) <= point < edge(w + 1)`."""
        if point < self.edges[0]:
            return point >> 6
        if point >= self.edges[-1]:
            return self.first_bin + self.bins + ((point - self.edges[-1]) >> 6)
        return self.first_bin + bisect_right(self.edges, point) - 1


@dataclass
class Predictor:
    """The parameters and weights of a predicted lead."""

    rank: int
    raw_bits: int
    shape: int
    n_thresholds: int
    mains_bits: int
    max_value: int
    starts: list[int]
    """A `start` for each strip."""
    thresholds: list[int]
    bins: Bins
    weights: list[list[int]] = field(default_factory=list)
    """A row for each regime from 0 to `n_thresholds`."""


def read_predictors(stream: RangeDecoder, max_indices: list[int], strips: int) -> list[Predictor]:
    """Read the parameters that follow the design, given each predicted lead's `max_index`."""
    columns = [stream.fields("lead", len(max_indices), 0, most) for most in (31, 3, 2, 20)]
    predictors, counts = [], []
    for rank, (raw_bits, shape, n_thresholds, mains_bits) in enumerate(zip(*columns, strict=True)):
        max_value = within(max_indices[rank] >> raw_bits, 0, 2**24 - 1, "a lead's `max_value`")
        starts = stream.fields("size", strips, 0, max_value)
        counts.append(stream.field("size", 0, 1024))
        thresholds = stream.fields("size", n_thresholds, 0, 2**24 - 1)
        must(thresholds == sorted(thresholds), "a lead's thresholds fall")
        predictors.append(
            Predictor(
                rank,
                raw_bits,
                shape,
                n_thresholds,
                mains_bits,
                max_value,
                starts,
                thresholds,
                Bins(0, []),
            )
        )
    for predictor, count in zip(predictors, counts, strict=True):
        if count:
            first_bin, unit = (
                stream.field("size", 0, predictor.max_value),
                stream.field("size", 0, 31),
            )
            root_widths = periodic(stream, "root_width", count, 0, 31 // max(unit, 1))
            predictor.bins = Bins(
                first_bin, [(unit * root_width) ** 2 for root_width in root_widths]
            )
    return predictors


def read_weights(section: bytes, design: Design, predictors: list[Predictor]) -> None:
    """Read "Weights" into the predictors."""
    stream = RangeDecoder(section)
    shifts = [stream.fields("shift", predictor.n_thresholds + 1, 0, 9) for predictor in predictors]
    for predictor in predictors:
        for shift in shifts[predictor.rank]:
            row = stream.fields("weight", design.inputs(predictor.rank), -32767, 32767)
            predictor.weights.append([weight << shift for weight in row])


NO_LAG = 2**25 - 1
ALPHAS = {1: 32, 2: 16, 3: 11, 4: 8, 5: 6, 6: 5}


class Beats:
    """The section of "Beats"."""

    def __init__(self, section: bytes, frames: int) -> None:
        stream = RangeDecoder(section)
        count, lead_in = stream.field("counts", 0, frames // 16), stream.field("counts", 0, 65536)
        intervals = list(accumulate(stream.fields("interval", count)))
        backs = [value + 1 for value in stream.fields("back", count, 0, count)]
        depths = [min(i + 1, 6) - stream.field("depth") for i in range(count)]
        position = list(accumulate(intervals))
        self.begins: list[int] = []
        self.stretches = [(NO_LAG, 32)]
        for i, (interval, back, depth) in enumerate(zip(intervals, backs, depths, strict=True)):
            within(interval, 64, 4 * frames, "a beat's interval")
            within(position[i], 0, 4 * frames, "a beat's position")
            self.begins.append(8 * ((position[i] - min((3 * interval) >> 3, 4 * lead_in)) >> 5))
            lag = NO_LAG if back > i else clamp(position[i] - position[i - back], 160, NO_LAG)
            self.stretches.append((lag, ALPHAS[within(depth, 1, 6, "a beat's depth")]))

    def lag_and_alpha(self, t: int) -> tuple[int, int]:
        """Give `lag(t)` and `alpha(t)`."""
        return self.stretches[bisect_right(self.begins, t)]


@dataclass
class Strip:
    """The `n` frames of a block from `origin`, with what all its leads share."""

    design: Design
    beats: Beats
    number: int
    origin: int
    n: int

    def lag_and_alpha(self, t: int) -> tuple[int, int]:
        """Give the lag and alpha of a frame that is counted from the strip's first."""
        return self.beats.lag_and_alpha(self.origin + t)


def cut_strips(design: Design, beats: Beats, frames: int) -> list[Strip]:
    """Cut a block into "Strips"."""
    size = 8 * -(-frames // (8 * design.strips))
    return [
        Strip(design, beats, number, origin, min(size, frames - origin))
        for number, origin in enumerate(range(0, frames, size))
    ]
