"""Run one codec on one lead, without the container."""

import numpy as np

from ecgcodec.registry import Block, BlockShape, CodecPlugin, choose


class Coded:
    def __init__(self, choice, samples, fs=360.0):
        plugin, options = choose(CodecPlugin, choice)
        self.codec = plugin.worker
        self.shape = BlockShape(1, len(samples), version=plugin.version)
        self.sections = self.codec.encode(
            Block(np.array([samples], np.int32), fs, [200.0]), options
        )
        self.decoded = self.codec.decode(self.sections, self.shape)[0]
        self.size = sum(map(len, self.sections.values()))

    @property
    def points(self):
        return self.codec.points(self.sections, self.shape)[0]

    @property
    def counts(self):
        return self.codec.describe(self.sections, self.shape)


def pulse_train(intervals, odd=()):
    """Return a lead with a beat after each interval, and its R peaks. Those in `odd` are wide."""
    r_peaks = np.cumsum(intervals) - intervals[0] * 2 // 3
    frames = np.arange(r_peaks[-1] + intervals[-1] * 2 // 3)
    samples = np.zeros(len(frames))
    for index, r_peak in enumerate(r_peaks):
        waves = [(0, 14, 300), (70, 20, -200)] if index in odd else [(0, 4, 300), (90, 16, 60)]
        for delay, width, height in waves:
            samples += height * np.exp(-0.5 * ((frames - r_peak - delay) / width) ** 2)
    return np.rint(samples).astype(np.int32), r_peaks
