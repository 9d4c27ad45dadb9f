"""codecs/beat-autoencoder.md: the bitstream of beats."""

from itertools import accumulate
from typing import NamedTuple

from ..fields import Fields
from ..notation import INT32, Samples, Sections, dot, int32
from ..refusal import within
from .coders import take_fixed_width
from .published import Sequences, tanh

WEIGHT = (-(2**24), 2**24)


class Beat(NamedTuple):
    """A beat: its R peak, its frames on either side of that, and its network."""

    r: int
    before: int
    after: int
    label: int

    @property
    def frames(self) -> range:
        """The beat's frames."""
        return range(self.r - self.before, self.r + self.after + 1)


def layer(w: list[list[int]], v: list[int], s: int) -> list[int]:
    """Apply a layer, whose last row is the biases."""
    return [((column[-1] << 15) + dot(column, v)) >> s for column in zip(*w, strict=True)]


def fit_window(window: list[int], left: int, beat: Beat, resampled: bool) -> list[int]:
    """Give a beat's samples, less its mean, from its window."""
    samples = []
    for offset in range(-beat.before, beat.after + 1):
        side, columns = (beat.before, left) if offset < 0 else (beat.after, len(window) - 1 - left)
        d = abs(offset)
        if resampled:
            distance = (256 * d * columns) // max(side, 1)
        else:
            distance = 128 * min(2 * d, d + max(2 * columns - side, 0), 2 * columns)
        c, fraction = divmod(256 * left + (-distance if offset < 0 else distance), 256)
        interpolated = window[c] * (256 - fraction) + window[min(c + 1, len(window) - 1)] * fraction
        samples.append((interpolated + 2048) >> 12)
    return samples


class Block:
    """The five sections of a block, from which its leads are read in turn."""

    def __init__(self, sections: Sections, resampled: bool, exact_peaks: bool) -> None:
        self.resampled, self.exact_peaks = resampled, exact_peaks
        self.setup = Sequences(sections[1], "network setup")
        self.weights = Sequences(sections[2], "weights")
        self.hidden = Sequences(sections[3], "hidden values")
        self.positions = Sequences(sections[4], "beat positions")
        self.aberrant = Fields(sections[6], "the section of aberrant beats")

    def read_lead(self, frames: int, most_networks: int) -> list[int]:
        """Take the four steps."""
        networks = self.setup.one(0, most_networks)
        beats = self.read_beats(networks, frames)
        samples = [0] * frames
        for g in range(1, networks + 1):
            self.read_network([beat for beat in beats if beat.label == g], samples)
        self.read_aberrant([t for beat in beats if beat.label == 0 for t in beat.frames], samples)
        return samples

    def read_beats(self, networks: int, frames: int) -> list[Beat]:
        """Take step 1, "Beats"."""
        count = self.positions.one(1, frames)
        rr = self.positions.sums(count, 1, frames)
        label = self.positions.sequence(count, 0, networks)
        r = [within(total - 1, 0, frames - 1, "an R peak") for total in accumulate(rr)]
        before = [r[0], *(interval // 3 for interval in rr[1:])]
        stops = [*(r[b] - before[b] for b in range(1, count)), frames]
        return [Beat(r[b], before[b], stops[b] - r[b] - 1, label[b]) for b in range(count)]

    def read_network(self, beats: list[Beat], samples: list[int]) -> None:
        """Take step 2, "Networks", and step 3, "The beats of each network"."""
        m = within(len(beats), 1, len(samples), "the number of a network's beats")
        max_width = 4 * sum(len(beat.frames) for beat in beats) // m
        left = self.setup.one(0, min(4095, max_width - 1))
        width = left + 1 + self.setup.one(0, min(4095, max_width - 1 - left))
        units, inner_units = self.setup.one(0, 128), self.setup.one(0, min(256, width))
        bits = self.setup.sequence(units, 0, 15)
        shift = self.setup.sequence(2 if inner_units else 1, 0, 31)
        inner = self.weights.row_sums(units + 1, inner_units, *WEIGHT) if inner_units else []
        output = self.weights.row_sums((inner_units or units) + 1, width, *WEIGHT)
        hidden = [self.hidden.sequence(m, -(1 << size), 1 << size) for size in bits]
        mean = self.hidden.sums(m, *INT32)
        peak = self.positions.sums(m, *INT32) if self.exact_peaks else []

        for i, beat in enumerate(beats):
            v = [hidden[j][i] << (15 - bits[j]) for j in range(units)]
            if inner_units:
                v = [tanh(total) >> 5 for total in layer(inner, v, shift[0])]
            window = layer(output, v, shift[-1])
            values = fit_window(window, left, beat, self.resampled)
            for t, value in zip(beat.frames, values, strict=True):
                samples[t] = int32(mean[i] + value)
            if self.exact_peaks:
                samples[beat.r] = peak[i]

    def read_aberrant(self, frames: list[int], samples: list[int]) -> None:
        """Take step 4, "Aberrant beats"."""
        if frames:
            midpoint = self.setup.one(*INT32)
            for t, value in zip(frames, take_fixed_width(self.aberrant, len(frames)), strict=True):
                samples[t] = int32(midpoint + value)


def decode(
    sections: Sections, leads: int, frames: int, *, resampled: bool, exact_peaks: bool, version: int
) -> Samples:
    """Decode a block, with the two switches that its codec's id sets."""
    block = Block(sections, resampled, exact_peaks)
    return [block.read_lead(frames, 32 if version == 1 else 255) for _ in range(leads)]
