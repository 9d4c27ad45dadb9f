"""The order of the leads, as a Lehmer code (spec/codecs/wavelet.md)."""

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Section, Sections
from ecgcodec.toolkit.entropy import pack_integers, unpack_integers
from ecgcodec_builtin.integers import within


def write_order(order: list[int]) -> bytes:
    """Encode which lead of the block each row is."""
    return pack_integers(
        [sum(later < lead for later in order[row:]) for row, lead in enumerate(order)]
    )


def restore_order(samples: Samples, sections: Sections) -> Samples:
    """Put decoded leads back in the block's order."""
    if not sections.get(Section.PARAMETERS):
        return samples
    lehmer_code = unpack_integers(sections[Section.PARAMETERS], len(samples))
    within(lehmer_code, 0, len(samples) - 1, "the lead order")
    within(lehmer_code + np.arange(len(samples)), 0, len(samples) - 1, "the lead order")
    unused = list(range(len(samples)))
    return samples[np.argsort([unused.pop(digit) for digit in lehmer_code])]
