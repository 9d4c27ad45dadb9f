"""Plugins with one fault each, of the kinds that the conformance kit must catch."""

import hashlib
import struct
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np

from ecgcodec.errors import SourceError
from ecgcodec.recording import ArraySource, Envelope, Recording, Segment, Signal, SourceFile
from ecgcodec.registry import Block, Detector, Format, FormatPlugin, Section, Tuner, option
from toy_plugins import Raw


class WrongBeyond8192(Raw):
    limit = 8192

    def decode(self, sections, shape):
        samples = super().decode(sections, shape)
        samples[:, self.limit :] = 0
        return samples


class WrongBeyond65536(WrongBeyond8192):
    limit = 65536


@dataclass(frozen=True)
class Shift:
    shift: int = option(0, "It has no effect, but at 11", low=0, high=15)
    flag: bool = option(False, "It has none")


class WrongAtOneOption(Raw):
    def encode(self, block, options):
        return super().encode(Block(block.samples + (options.shift == 11), block.fs), options)


class Remembering(Raw):
    memory: ClassVar = {}

    def encode(self, block, options):
        key = hashlib.sha256(block.samples).digest()
        self.memory[key] = super().encode(block, options)
        return {Section.PARAMETERS: key}

    def decode(self, sections, shape):
        return super().decode(self.memory.get(sections.get(Section.PARAMETERS), {}), shape)


class Editing(Raw):
    def encode(self, block, options):
        sections = super().encode(block, options)
        block.samples[:, 1:] -= block.samples[:, :-1].copy()
        return sections


class Rounding(Raw):
    """A sound lossy codec, and its own tuner."""

    def tune(self, block, options):
        codec = self

        class Steps(Tuner):
            def encode(self, tolerances):
                return Raw().encode(Block(codec.rounded(block, tolerances), block.fs), options)

            def preview(self, tolerances):
                return codec.preview(block, tolerances)

        return Steps()

    def rounded(self, block, tolerances):
        steps = np.clip(tolerances, 1, 2**20).astype(np.int32)[:, None]
        return block.samples - np.fmod(block.samples, steps)

    preview = rounded


class Zeros(Rounding):
    def decode(self, sections, shape):
        return 0 * super().decode(sections, shape)

    def preview(self, block, tolerances):
        return None


class FalsePreview(Rounding):
    def preview(self, block, tolerances):
        return block.samples


class Blind(Detector):
    def detect(self, samples, fs, options):
        return np.zeros(0, np.int64)


class InSeconds(Detector):
    def detect(self, samples, fs, options):
        return np.unique(np.flatnonzero(samples[0] > 0.8) / fs // 1).astype(np.int64)


class Counted(Format):
    """A sound format: a magic number, a count, that many samples of 16 bits, and any trailer."""

    def read(self, folder, name, options):
        blob = folder.open(name)
        (count,) = struct.unpack("<4xH", blob.read(0, 6).ljust(6))
        if blob.size < 6 + 2 * count or not count:
            raise SourceError("is cut short")
        source = ArraySource(np.frombuffer(blob.read(6, 6 + 2 * count), "<i2")[None])
        signal = Signal(name="I", rate=Fraction(100), segments=(Segment(0, count),), source=source)
        parts = blob.slice(0, 6), blob.slice(6 + 2 * count)
        return Recording([signal], envelope=Envelope((SourceFile(name, blob),), parts))

    def rebuild(self, recording, envelope, file):
        head, trailer = (part.read() for part in envelope.parts)
        return [head, recording.digital.astype("<i2").tobytes(), trailer]


class Crashing(Counted):
    def read(self, folder, name, options):
        return super().read(folder, name, options).signal


class Raising(Counted):
    def rebuild(self, recording, envelope, file):
        return envelope.parts[2]


class Swapping(Counted):
    def rebuild(self, recording, envelope, file):
        head, samples, trailer = super().rebuild(recording, envelope, file)
        return [head, np.frombuffer(samples, "<i2").byteswap().tobytes(), trailer]


class Dropping(Counted):
    def rebuild(self, recording, envelope, file):
        return super().rebuild(recording, envelope, file)[:2]


def counted(worker, **described):
    def recognise(name, head):
        return 100 * head.startswith(b"CNTD")

    return FormatPlugin(
        name="counted",
        id="toy.counted",
        summary="A toy",
        load=worker,
        recognise=recognise,
        **described,
    )
