"""What the core asks of the built-in package, so that it need name no plugin. It is private."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ecgcodec.registry.codecs import Block, CodecPlugin, Sections

Choice = tuple[CodecPlugin, Any]
"""A codec, and its options."""


class Policy(Protocol):
    """Plugins are given by id, which a third party's plugin cannot take."""

    LEVELS: Mapping[str, int]
    """The lossless codec of each level. These hardly use BLAS."""
    LIVE: int
    """The codec of a `Writer`."""
    LOSSY: int
    """The codec that most bounds get."""
    EXPORT: int
    """The format that holds any recording."""
    HEADER_SUFFIX: str
    """The suffix of a header whose record goes by the name before it."""

    def candidates(
        self, block: Block, counts: NDArray[np.float64], level: str | None, sized: bool
    ) -> list[Choice]:
        """Return what to try on a lossy block. `sized` says that it must fit a number of bytes.

        `counts` has the valid samples of each lead that varies, and 0 for the others.
        """

    def retries(self, tried: Choice, sections: Sections, fits: bool, named: bool) -> list[Choice]:
        """Return what else to try on a block that must fit a size, given the first attempt.

        A codec that the user `named` is not exchanged for another.
        """

    def without_loss(self, block: Block, lossy_bytes: float, level: str | None) -> list[Choice]:
        """Return a lossless codec, if it may take fewer bytes than the lossy candidates did."""

    def annotation_file(
        self,
        marks: Iterable[tuple[int, str, int]],
        labels: Iterable[str],
        rates: Sequence[Fraction],
    ) -> bytes:
        """Return a WFDB annotation file of (sample, label, number) marks, given in time order.

        Samples count at the first of the `rates` of the record's signals.
        """
