"""codecs/dual-klt.md."""

from ..notation import INT32, Samples, Sections, dot, int32
from . import transform
from .published import Sequences


def decode(sections: Sections, leads: int, frames: int) -> Samples:
    """Decode a block of `dual-klt`."""
    setup = Sequences(sections[1], "network setup")
    mean = setup.sequence(leads, *INT32)
    mixing = setup.sequence(leads * leads, -(2**18), 2**18)
    components = list(zip(*transform.decode(sections, leads, frames), strict=True))
    rows = [mixing[r * leads : (r + 1) * leads] for r in range(leads)]
    return [
        [int32(mean[r] + ((dot(row, frame) + 512) >> 10)) for frame in components]
        for r, row in enumerate(rows)
    ]
