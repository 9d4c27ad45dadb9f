"""The running median of Gao's section 3.2.2.4."""

import numpy as np
from scipy import ndimage

from ecgcodec.registry import Filter
from ecgcodec_builtin.filters.linear import Floats
from ecgcodec_builtin.filters.options import MedianOptions


class Median(Filter):
    def apply(self, samples: Floats, fs: float, options: MedianOptions) -> Floats:
        if samples.size == 0:
            return np.zeros(samples.shape)
        radius = max(int(options.window_ms * fs / 2000), 1)
        # Lead by lead, because scipy's fast algorithm is for one dimension only.
        padded = np.pad(samples, [(0, 0), (radius, radius)], mode="symmetric")
        return np.array([ndimage.median_filter(x, 2 * radius + 1)[radius:-radius] for x in padded])
