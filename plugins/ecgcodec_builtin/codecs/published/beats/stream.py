"""The bitstream of the beat codecs (spec/codecs/beat-autoencoder.md)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError
from ecgcodec.registry import BlockShape, Section, Sections
from ecgcodec_builtin.codecs.published.beats.decoder_network import DecoderNetwork
from ecgcodec_builtin.codecs.published.beats.windows import Beats
from ecgcodec_builtin.codecs.published.options import MAX_NETWORKS
from ecgcodec_builtin.coders.fixed_width import FixedWidth
from ecgcodec_builtin.integers import HIGHEST, LOWEST, Fields, Integers

MAX_STRETCH = 4
"""A network's windows have at most this many columns for each sample of its beats."""
_NETWORKS_IN_VERSION_1 = 32

_FIELD_SECTIONS = (
    Section.NETWORK_SETUP,
    Section.WEIGHTS,
    Section.HIDDEN_VALUES,
    Section.BEAT_POSITIONS,
)


@dataclass(frozen=True)
class Group:
    """The beats that one network rebuilds: their indices, hidden values and means."""

    members: Integers
    decoder: DecoderNetwork
    hidden_values: Integers
    means: Integers

    def __getitem__(self, chosen: Integers | NDArray[np.bool_]) -> "Group":
        own = self.members[chosen], self.decoder, self.hidden_values[chosen], self.means[chosen]
        return Group(*own)

    @classmethod
    def joined(cls, parts: Sequence["Group"]) -> "Group":
        """Join groups of one network, with the beats in order."""
        members = np.concatenate([part.members for part in parts])
        hidden_values = np.concatenate([part.hidden_values for part in parts])
        means = np.concatenate([part.means for part in parts])
        return cls(members, parts[0].decoder, hidden_values, means)[np.argsort(members)]

    def rebuild(self, beats: Beats) -> Integers:
        """Return the members' samples, one beat after another."""
        own = beats[self.members]
        shapes = self.decoder.window.restore(self.decoder(self.hidden_values), own)
        samples: Integers = np.clip(shapes + self.means.repeat(own.lengths), LOWEST, HIGHEST)
        return samples


@dataclass(frozen=True)
class Lead:
    """A lead's beats and networks. Only its aberrant beats and R peaks need be in `samples`."""

    beats: Beats
    groups: Sequence[Group]
    samples: Integers

    @property
    def labels(self) -> Integers:
        """Each beat's network, counted from 1, or 0 for an aberrant beat."""
        labels = np.zeros_like(self.beats.r_peaks)
        for number, group in enumerate(self.groups, 1):
            labels[group.members] = number
        return labels


def write(leads: Sequence[Lead], *, exact_peaks: bool) -> Sections:
    setup, weights, hidden, positions = writers = [Fields.writer() for _ in _FIELD_SECTIONS]
    verbatim = []
    for lead in leads:
        r_peaks, labels = lead.beats.r_peaks, lead.labels
        setup.put([len(lead.groups)])
        positions.put([len(r_peaks)])
        positions.put_differences(np.diff(r_peaks, prepend=-1))
        positions.put(labels)
        for group in lead.groups:
            group.decoder.write(setup, weights)
            for column in group.hidden_values.T:
                hidden.put(column)
            hidden.put_differences(group.means)
            if exact_peaks:
                positions.put_differences(lead.samples[r_peaks[group.members]])
        aberrant = lead.samples[lead.beats[np.flatnonzero(labels == 0)].frames]
        if len(aberrant):
            offset = int(aberrant.min() + aberrant.max() + 1) >> 1
            setup.put([offset])
            verbatim.append(FixedWidth().encode(aberrant - offset))
    sections: dict[int, bytes] = {Section.ABERRANT_BEATS: b"".join(verbatim)}
    return sections | {
        key: fields.finish() for key, fields in zip(_FIELD_SECTIONS, writers, strict=True)
    }


def read(
    sections: Sections, shape: BlockShape, *, resampled: bool, exact_peaks: bool
) -> Iterator[Lead]:
    setup, weights, hidden, positions = (
        Fields.reader(sections.get(key, b"")) for key in _FIELD_SECTIONS
    )
    verbatim = sections.get(Section.ABERRANT_BEATS, b"")
    most = _NETWORKS_IN_VERSION_1 if shape.version == 1 else MAX_NETWORKS
    for _ in range(shape.leads):
        networks = setup.take_one(0, most, "the number of networks")
        count = positions.take_one(1, shape.frames, "the number of beats")
        r_peaks = np.cumsum(positions.take_differences((count,), 1, shape.frames, "RR intervals"))
        if r_peaks[-1] > shape.frames:
            raise DamagedError(f"a beat lies beyond the block's {shape.frames} frames")
        beats = Beats.around(r_peaks - 1, shape.frames)
        labels = positions.take(count, 0, networks, "a beat's network")
        samples, groups = np.zeros(shape.frames, dtype=np.int64), []
        for number in range(1, networks + 1):
            members = np.flatnonzero(labels == number)
            size = len(members)
            max_width = MAX_STRETCH * int(beats[members].lengths.sum()) // max(size, 1)
            decoder = DecoderNetwork.read(setup, weights, resampled, max_width)
            values = np.zeros((size, len(decoder.hidden_bits)), dtype=np.int64)
            for unit, bits in enumerate(decoder.hidden_bits.tolist()):
                values[:, unit] = hidden.take(size, -(1 << bits), 1 << bits, "a hidden value")
            means = hidden.take_differences((size,), LOWEST, HIGHEST, "beat means")
            groups.append(Group(members, decoder, values, means))
            if exact_peaks:
                peaks = positions.take_differences((size,), LOWEST, HIGHEST, "R peak values")
                samples[beats.r_peaks[members]] = peaks
        frames = beats[np.flatnonzero(labels == 0)].frames
        if len(frames):
            offset = setup.take_one(LOWEST, HIGHEST, "the offset of the aberrant beats")
            end = 1 + (len(frames) * int.from_bytes(verbatim[:1]) + 7) // 8
            deviations, verbatim = FixedWidth().decode(verbatim[:end], len(frames)), verbatim[end:]
            samples[frames] = np.clip(offset + deviations, LOWEST, HIGHEST)
        yield Lead(beats, groups, samples)
