"""How each lead of a block is predicted, and its bytes (spec/codecs/fast.md, "Parameters")."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError
from ecgcodec_builtin.codecs.fast.kernels import STRIDE, Int32

REGIMES = 3
#: Above any activity, which stays near 32 times the largest step.
NEVER = 1 << 40


class Mode(IntEnum):
    """What is coded, and what a model's three `numbers` then mean."""

    VERBATIM = 0  # Samples in a fixed width: the lowest sample, the width, 0.
    STEPS = 1  # Differences of samples: the sample before the first, two activity thresholds.
    LEVELS = 2  # A lead that is a sum of two others: their two weights, a bias.


@dataclass
class Model:
    """One lead's predictor. References are distances in leads, 0 for none."""

    mode: Mode
    numbers: Sequence[int]
    references: tuple[int, int] = (0, 0)
    shift: int = 0
    regimes: int = 0
    weights: Int32 = field(default_factory=lambda: np.zeros(REGIMES * STRIDE, np.int32))

    @property
    def thresholds(self) -> tuple[int, int]:
        """The activities above which the second and the third regime apply."""
        return (
            self.numbers[1] if self.regimes > 1 else NEVER,
            self.numbers[2] if self.regimes > 2 else NEVER,
        )

    @property
    def stored(self) -> NDArray[np.intp]:
        """Where in `weights` the stored weights go, in stream order."""
        return _stored(self.regimes, self.references[0] > 0, self.references[1] > 0)


@cache
def _stored(regimes: int, first: bool, second: bool) -> NDArray[np.intp]:
    taps = [*range(8), 16, 17, *range(8, 12 if first else 8), *range(12, 16 if second else 12)]
    return np.add.outer(taps, STRIDE * np.arange(regimes)).ravel()


def sum_model(numbers: Sequence[int], references: tuple[int, int], shift: int) -> Model:
    """A LEVELS model, whose weights are its numbers."""
    model = Model(Mode.LEVELS, numbers, references, shift)
    model.weights[10], model.weights[14], model.weights[18] = numbers
    return model


def pack_models(models: Sequence[Model]) -> bytes:
    """Store all but the weights of STEPS models, which travel with the residues."""
    data = bytearray()
    for model in models:
        data.append(model.mode << 6 | model.regimes << 4 | model.shift)
        data.append(model.references[0] << 4 | model.references[1])
        data += pack_numbers(model.numbers)
    return bytes(data)


def pack_numbers(numbers: Sequence[int]) -> bytearray:
    """Store signed 32-bit numbers in seven bits a byte."""
    data = bytearray()
    for number in numbers:
        rest = number << 1 ^ number >> 63
        while rest > 127:
            data.append(rest & 127 | 128)
            rest >>= 7
        data.append(rest)
    return data


def unpack_models(source: Iterator[int], leads: int) -> list[Model]:
    """Take models from an iterator over bytes, with every limit checked."""
    try:
        return [_unpack_model(source, lead) for lead in range(leads)]
    except StopIteration:
        raise DamagedError("the parameters of a fast block are cut short") from None


def _unpack_model(source: Iterator[int], lead: int) -> Model:
    head, references = next(source), divmod(next(source), 16)
    mode, regimes, shift = head >> 6, head >> 4 & 3, head & 15
    numbers = [unpack_number(source), unpack_number(source), unpack_number(source)]
    if max(references) <= lead:
        if mode == Mode.STEPS:
            return Model(Mode.STEPS, numbers, references, shift, regimes)
        if mode == Mode.LEVELS and not regimes and min(references) > 0:
            return sum_model(numbers, references, shift)
        if not (head or any(references) or numbers[2]) and 0 <= numbers[1] <= 32:
            return Model(Mode.VERBATIM, numbers)
    raise DamagedError(f"lead {lead} of a fast block has impossible parameters")


def unpack_number(source: Iterator[int]) -> int:
    """Take one number of `pack_numbers`."""
    folded = 0
    for shift in range(0, 35, 7):
        byte = next(source, 128)
        folded |= (byte & 127) << shift
        if byte < 128 and folded < 1 << 32:
            return folded >> 1 ^ -(folded & 1)
    raise DamagedError("a parameter of a fast block is cut short or wider than 32 bits")
