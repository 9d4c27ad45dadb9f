"""Third parties' plugins, some broken on purpose."""

import itertools
import threading
from fractions import Fraction

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.recording import ArraySource, Envelope, Recording, Segment, Signal, SourceFile
from ecgcodec.registry import Codec, CodecPlugin, Format, FormatPlugin, Section


class Raw(Codec):
    def encode(self, block, options):
        return {Section.RESIDUES: block.samples.astype("<i4").tobytes()}

    def decode(self, sections, shape):
        data = sections.get(Section.RESIDUES, b"")
        if len(data) != 4 * shape.leads * shape.frames:
            raise DamagedError("wrong length")
        return np.frombuffer(data, "<i4").astype(np.int32).reshape(shape.leads, -1)


class Modelled(Raw):
    """Stores samples less the first one of the recording, which is its model."""

    def train(self, block, options):
        return {Section.WEIGHTS: block.samples[0, :1].tobytes()}

    def encode(self, block, options):
        level = np.frombuffer(block.model[Section.WEIGHTS], np.int32)
        return {Section.RESIDUES: (block.samples - level).tobytes()}

    def decode(self, sections, shape):
        return super().decode(sections, shape) + np.frombuffer(
            shape.model[Section.WEIGHTS], np.int32
        )


class Clipping(Raw):
    def decode(self, sections, shape):
        return super().decode(sections, shape).clip(-32768, 32767)


class Counting(Raw):
    calls = itertools.count()

    def encode(self, block, options):
        return {**super().encode(block, options), 64: str(next(self.calls)).encode()}


class Trusting(Raw):
    def decode(self, sections, shape):
        data = sections.get(Section.RESIDUES, b"")
        return np.frombuffer(data, "<i4").reshape(shape.leads, shape.frames)


class Hanging(Raw):
    release = threading.Event()

    def decode(self, sections, shape):
        try:
            return super().decode(sections, shape)
        except DamagedError:
            self.release.wait()
            raise


def codec(worker, **promises):
    name = worker.__name__.lower()
    described = {"name": name, "id": f"toy.{name}", "lossless": True, "distribution": "toy-codecs"}
    return CodecPlugin(summary="A toy", load=worker, **described | promises)


def byte_format(spoil):
    """A format of one sample a byte, whose rebuild is passed through `spoil`."""

    class Bytes(Format):
        def read(self, folder, name, options):
            blob = folder.open(name)
            source = ArraySource(np.frombuffer(blob.read(), np.uint8)[np.newaxis])
            segments = (Segment(0, blob.size),)
            signal = Signal(name="I", rate=Fraction(100), segments=segments, source=source)
            return Recording([signal], envelope=Envelope((SourceFile(name, blob),)))

        def rebuild(self, recording, envelope, file):
            data = spoil(recording.digital.astype(np.uint8).tobytes())
            return [data[start : start + 100] for start in range(0, len(data), 100)]

    def recognise(name, head):
        return 100 * name.endswith(".toy")

    return FormatPlugin(
        name="toy", id="toy.bytes", summary="A toy", load=Bytes, recognise=recognise
    )
