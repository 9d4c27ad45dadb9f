"""Tell P waves from the ripples of atrial fibrillation, which one beat alone cannot."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.rectifier import Floats
from ecgcodec_builtin.resampling import correlation, detrend, running_quantile, windows

_NEIGHBOURS = 4  # on either side
_HALF_WIDTH = 10  # steps: 80 ms
# Where few sinus beats of mitdb and ludb lose their P wave, and few fibrillating ones gain one.
_LEAST_SCORE, _LEAST_PROBABILITY = 0.7, 0.3


def has_p_wave(
    level: Floats, p_peaks: NDArray[np.int64], qrs_onsets: NDArray[np.int64], probabilities: Floats
) -> NDArray[np.bool_]:
    """Judge each P wave by its probability and its recurrence, and by those of its neighbours.

    A P wave recurs at the same distance from its neighbours' QRS complexes, and a ripple does not.
    """
    lags = np.minimum(p_peaks - qrs_onsets, -_HALF_WIDTH - 1)
    beats = np.arange(len(lags))
    own = windows(level, qrs_onsets + lags, -_HALF_WIDTH, _HALF_WIDTH)
    others = []
    for distance in (*range(-_NEIGHBOURS, 0), *range(1, _NEIGHBOURS + 1)):
        onsets = qrs_onsets[(beats + distance) % len(beats)]
        others.append(detrend(windows(level, onsets + lags, -_HALF_WIDTH, _HALF_WIDTH)))
    # The better half of the neighbours decides, so that ectopic beats among them do no harm.
    recurrence = np.sort(correlation(np.array(others), detrend(own), -1), axis=0)[
        _NEIGHBOURS:
    ].mean(0)
    columns = [probabilities.clip(0, 1), recurrence]
    columns += [running_quantile(column, 2 * _NEIGHBOURS, 0.6) for column in columns]
    likely = (np.mean(columns, axis=0) > _LEAST_SCORE) & (probabilities > _LEAST_PROBABILITY)
    # A lone one in a long stretch without any is a false alarm.
    return np.asarray(likely & (running_quantile(likely.astype(np.float32), 20, 0.75) > 0))
