"""Where a predicted lead's weights lie: a row for each class of frames (default.md, Centre)."""

import numpy as np

WEIGHT_BITS = 11
MAX_WEIGHT = (1 << 15) - 1
MAX_SHIFT = 9
CLASSES = 3
"""Quiet, middling and busy frames have their own weights. Flat ones, class 3, have none."""
FLAT_RUN = 24

# Where each group of weights starts in a row. Within a group the oldest input comes first.
OWN, TEMPLATE, HUM, EARLIER_STEPS, EARLIER_TEMPLATE, EARLIER_ERRORS = 0, 24, 32, 40, 48, 56
ROW = 64
ENDS = np.array([18, 32, 40, 48, 56, 64])
"""Where the groups end. A design that has fewer inputs leaves out the oldest."""
MAX_COUNTS = np.array([18, 8, 8, 8, 8, 8])
