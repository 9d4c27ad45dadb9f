"""Each lead's predictor and state, and their bytes (spec/codecs/fast.md, "Parameters")."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError
from ecgcodec.recording import Samples

VERBATIM, DIFFERENCE, DERIVED = range(3)
#: The taps are a lead's own differences t - 10 to t - 1, then t - 2 to t + 1 of each reference.
ORDER, REFERENCE_TAPS, TAPS = 10, 4, 18
REGIMES = 3
FIRST_SCALE = 2048

#: `fast_lead` of the C library is the same record. By mode, `numbers` are:
#: VERBATIM    the lowest sample, the width, 0
#: DIFFERENCE  the sample before the first, the two thresholds between regimes
#: DERIVED     the weights of the two references, a bias
LEAD = np.dtype(
    [
        ("mode", np.int32),
        ("regimes", np.int32),
        ("shift", np.int32),
        ("references", np.int32, 2),  # Distances in leads, or 0 for none.
        ("numbers", np.int32, 3),
        ("weights", np.int32, (REGIMES, TAPS)),  # 0 for an absent tap.
        ("past_differences", np.int32, ORDER),
        ("last_sample", np.int32),
        ("tolerance", np.int32),  # Of the quantiser of `live`.
        ("restored", np.int32),  # Only the C library uses it.
        ("scale", np.int64),
        ("activity", np.int64),
    ],
    align=True,
)
Leads = NDArray[np.void]


class Piece(NamedTuple):
    """Frames with a stream of their own. A `fast` block is one piece, and a `live` block many."""

    leads: Leads  # Coding a piece leaves them ready for the next.
    samples: Samples
    restarts: bool  # It is the first under these predictors, so it holds their weights.


def new_leads(starts: Samples) -> Leads:
    """Return difference leads without weights, given the sample before the first of each."""
    leads = np.zeros(len(starts), LEAD)
    leads["mode"], leads["scale"] = DIFFERENCE, FIRST_SCALE
    leads["last_sample"] = leads["numbers"][:, 0] = starts
    return leads


def pack_predictors(leads: Leads) -> bytes:
    """Store all but the weights, which travel with the residuals."""
    data = bytearray()
    fields = (
        leads[name].tolist() for name in ("mode", "regimes", "shift", "references", "numbers")
    )
    for mode, regimes, shift, references, numbers in zip(*fields, strict=True):
        data.extend((mode << 6 | regimes << 4 | shift, references[0] << 4 | references[1]))
        data += pack_numbers(numbers)
    return bytes(data)


def pack_numbers(numbers: Iterable[int]) -> bytearray:
    """Store signed 32-bit numbers in seven bits a byte."""
    data = bytearray()
    for number in numbers:
        rest = number << 1 ^ number >> 63
        while rest > 127:
            data.append(rest & 127 | 128)
            rest >>= 7
        data.append(rest)
    return data


def unpack_predictors(source: Iterator[int], count: int) -> Leads:
    """Take predictors from an iterator over bytes, with every rule checked."""
    leads = new_leads(np.zeros(count, np.int32))
    for index, lead in enumerate(leads):
        head, references = next(source, 0), divmod(next(source, 0), 16)
        mode, regimes = head >> 6, head >> 4 & 3
        numbers = [unpack_number(source) for _ in range(3)]
        rules = {
            VERBATIM: not (head or any(references) or numbers[2]) and 0 <= numbers[1] <= 32,
            DIFFERENCE: True,
            DERIVED: not regimes and all(references),
        }
        if not rules.get(mode) or max(references) > index:
            raise DamagedError(f"lead {index} of a fast block has impossible parameters")
        lead["mode"], lead["regimes"], lead["shift"] = mode, regimes, head & 15
        lead["references"], lead["numbers"], lead["last_sample"] = references, numbers, numbers[0]
    return leads


def unpack_number(source: Iterator[int]) -> int:
    """Take one number of `pack_numbers`."""
    zigzag = 0
    for shift in range(0, 35, 7):
        byte = next(source, 128)
        zigzag |= (byte & 127) << shift
        if byte < 128 and zigzag < 1 << 32:
            return zigzag >> 1 ^ -(zigzag & 1)
    raise DamagedError("a parameter of a fast block is cut short or wider than 32 bits")
