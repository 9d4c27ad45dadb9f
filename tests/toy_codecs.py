"""Codecs that are simple enough to reason about, and some that misbehave."""

import numpy as np

from ecgcodec.registry import Codec, CodecPlugin, Section, Tuner
from ecgcodec.toolkit.entropy import pack_integers, unpack_integers


class Stepped(Codec):
    """Rounds to multiples of a step, which is a multiple of 1/256."""

    def encode(self, block, options):
        return self.tune(block, options).encode(np.full(len(block.samples), 4.0))

    def tune(self, block, options):
        return _SteppedTuner(block.samples)

    def decode(self, sections, shape):
        steps = unpack_integers(sections.get(Section.PARAMETERS, b""), shape.leads)[:, None]
        differences = unpack_integers(
            sections.get(Section.RESIDUES, b""), shape.leads * shape.frames
        )
        multiples = differences.reshape(shape.leads, -1).cumsum(axis=1)
        return np.clip((multiples * steps + 128) >> 8, -(2**31), 2**31 - 1).astype(np.int32)


class _SteppedTuner(Tuner):
    def __init__(self, samples):
        self.samples = samples

    def encode(self, tolerances):
        steps = np.maximum(np.rint(512 * tolerances), 256).astype(np.int64)
        multiples = np.rint(self.samples * 256.0 / steps[:, None]).astype(np.int64)
        return {
            Section.PARAMETERS: pack_integers(steps),
            Section.RESIDUES: pack_integers(np.diff(multiples, prepend=0)),
        }


class Silent(Codec):
    """Stores nothing, so the correction layer does all the work."""

    def encode(self, block, options):
        return {}

    def decode(self, sections, shape):
        return np.zeros((shape.leads, shape.frames), np.int32)


class Wild(Silent):
    """Returns the extremes of int32 in turn."""

    def decode(self, sections, shape):
        extremes = np.array([-(2**31), 2**31 - 1, -1], np.int32)
        return np.resize(extremes, (shape.leads, shape.frames))


class Boasting(Stepped):
    """Previews no loss at all, whatever the tolerance."""

    def tune(self, block, options):
        tuner = _SteppedTuner(block.samples)
        tuner.preview = lambda tolerances: block.samples
        return tuner


def plugin_of(codec, **promises):
    name = codec.__name__.lower()
    return CodecPlugin(
        name=name, id=f"toy.{name}", summary=name, load=codec, lossless=False, **promises
    )


TOYS = [
    plugin_of(Stepped),
    plugin_of(Silent),
    plugin_of(Wild),
    plugin_of(Boasting, bounds=frozenset({"max_error"})),
]
