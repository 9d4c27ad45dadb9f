"""The wavelet energy based diagnostic distortion of Manikandan and Dandapat (2007)."""

import numpy as np
from numpy.typing import NDArray

_WAVELET, _LEVELS = "bior4.4", 5  # The 9/7 wavelet.


def wedd(original: NDArray[np.float64], decoded: NDArray[np.float64]) -> float | None:
    """Return in percent the PRD of each subband, weighted by its share of the original's energy.

    The original's mean is taken from both. None is for a lead that is flat or too short.
    """
    import pywt

    valid = np.isfinite(original - decoded)
    if not (levels := min(_LEVELS, pywt.dwt_max_level(int(valid.sum()), _WAVELET))):
        return None
    signals = original[valid] - original[valid].mean(), (decoded - original)[valid]
    bands, errors = (
        np.array([band @ band for band in pywt.wavedec(x, _WAVELET, "periodization", levels)])
        for x in signals
    )
    return float(100 * np.sqrt(bands * errors).sum() / bands.sum()) if bands.sum() else None
