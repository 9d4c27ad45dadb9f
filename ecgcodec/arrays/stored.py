"""The array that a file was made from, in its shape and dtype (spec/format.md, "Arrays")."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.arrays.recordings import BIAS
from ecgcodec.container.extras import ARRAY_LAYOUT
from ecgcodec.container.fields import parse
from ecgcodec.container.header import Extra, Flag
from ecgcodec.decode.samples import allocate
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import DamagedError, InputError, located

_INTEGER_TYPES = {np.dtype(f"{o}{k}{n}").str for o in "<>" for k in "iu" for n in (1, 2, 4, 8)}
_FLOAT_TYPES = {f"{order}f{size}" for order in "<>" for size in (2, 4, 8)}


def stored_array(stored: StoredFile) -> NDArray[Any]:
    """Return the array that was compressed or, of any other recording, its `digital`."""
    header = stored.container.header
    with located(stored.name):
        if Extra.ARRAY not in header.extras:
            # A recovered array has lost its layout, so its samples may not be its elements.
            plain = header.flags & (Flag.LIVE | Flag.ENVELOPE)
            if any(
                s.gaps and (not plain or all(p.invalid is None for p in s.segments))
                for s in stored.bare.signals
            ):
                raise InputError("has gaps, which an array cannot show; use ecgcodec.read")
            return np.array(stored.bare.digital)
        layout = parse(ARRAY_LAYOUT, header.extras[Extra.ARRAY], "the array's layout")
        lengths = {size for lead in header.leads for size in (lead.length, lead.stored)}
        shaped = layout.dimensions == 2 or (layout.dimensions, len(header.leads)) == (1, 1)
        types = _FLOAT_TYPES if layout.floats else _INTEGER_TYPES
        if layout.dtype not in types or len(lengths) != 1 or not shaped:
            raise DamagedError("the array's layout does not fit its signals; restore a backup")
        array = allocate((lengths.pop(), len(header.leads)), np.dtype(layout.dtype))
        if layout.floats:
            _read_floats(stored, layout.floats, array)
        else:
            stored.source.read_into(array.T, range(len(header.leads)), 0)
    if layout.biased and not layout.floats and array.itemsize >= 4:
        array += array.dtype.type(BIAS) if array.dtype.kind == "u" or array.itemsize == 8 else 0
    return array[:, 0] if layout.dimensions == 1 else array


def _read_floats(stored: StoredFile, packed: bytes, array: NDArray[Any]) -> None:
    from ecgcodec.arrays.floats import parse_codes

    codes = parse_codes(packed, array.shape[1])
    counts = allocate((array.shape[1], len(array)), np.dtype(np.int32))
    stored.source.read_into(counts, range(len(codes)), 0)
    for lead, row, code in zip(array.T, counts, codes, strict=True):
        lead[:] = code.to_floats(row, array.dtype)
