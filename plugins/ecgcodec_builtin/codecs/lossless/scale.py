"""How the scale follows the errors' size, and learns to (default.md, Samples, steps 3 and 5)."""

import numpy as np

LEAST_SCALE, MOST_SCALE = 8, 1 << 20
PACES = np.array([0, 1, 3, 6, 0, 0, 1, 1], np.int32)
FIRST_SIZES = np.array([0, 64, 64, 64, 0, 0, 0, 0], np.int32)
"""Times the hum's limit, which is a guess of the lead's noise, up to `MOST_NOISE`."""
MOST_NOISE = 1 << 16
FLOORS = np.array([-(1 << 20), 0, 0, 0, 0, 0, 0, 0], np.int32)
CEILING = (1 << 21) - 1
EAGER_FRAMES, STEADY_FRAMES = 256, 8192
"""Up to the first, each frame has a lesson; up to the second, every fourth; then every 16th."""

# Means of what the weights had become at the end of leads of many recordings.
FIRST_WEIGHTS = 1024 * np.array(
    [
        [
            [400, 260, 110, 170, 180, 0, 60, 60],
            [50, 330, 150, 200, 190, 0, 50, 60],
            [0, 300, 170, 200, 190, 0, 40, 50],
            [-80, 100, 250, 200, 50, 0, 30, 0],
        ],
        [
            [450, 130, 70, 110, 90, 210, 40, 40],
            [80, 280, 70, 120, 90, 240, 40, 40],
            [0, 250, 80, 130, 120, 240, 30, 40],
            [-80, 100, 250, 200, 50, 50, 30, 0],
        ],
    ],
    np.int32,
).reshape(2, -1)
"""For rank 0 and for the others: eight weights for each class."""
