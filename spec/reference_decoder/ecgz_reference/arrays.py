"""format.md, "Arrays", and floats.md."""

import math
import re
import struct
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from .fields import Fields, expand, is_list_of, parse_json, utf8
from .refusal import limit, must, within

STRUCT_CODES = {2: "<e", 4: "<f", 8: "<d"}


def to_bits(value: float, size: int) -> int:
    """Round a value to a float of `size` bytes, and give its bit pattern."""
    try:
        packed = struct.pack(STRUCT_CODES[size], value)
    except OverflowError:
        packed = struct.pack(STRUCT_CODES[size], math.copysign(math.inf, value))
    return int.from_bytes(packed, "little")


def from_bits(bits: int, size: int) -> float:
    """Give the float of `size` bytes with a bit pattern, which is reduced to that width."""
    packed = (bits % (1 << 8 * size)).to_bytes(size, "little")
    return float(struct.unpack(STRUCT_CODES[size], packed)[0])


class FloatCode:
    """floats.md, "A float code"."""

    def __init__(self, code: dict[str, Any]) -> None:
        must(("divide" in code) != ("multiply" in code), "a float code needs one factor")
        self.divides = "divide" in code
        self.factor = binary64(code["divide" if self.divides else "multiply"])
        must(math.isfinite(self.factor) and self.factor, "a float code's factor is invalid")
        self.baseline = binary64(code.get("baseline", 0))
        self.single = code.get("single", False)
        self.invalid = code.get("invalid")
        self.missing = code.get("missing", 0)
        must(
            isinstance(self.single, bool)
            and is_list_of([self.invalid], int, type(None))
            and is_list_of([self.missing], int),
            "a member of a float code has the wrong type",
        )
        self.corrections = read_pairs(code.get("corrections", [[], []]))
        self.exceptions = read_pairs(code.get("exceptions", [[], []]))

    def element(self, d: int, p: int, size: int) -> float:
        """Give the float of `size` bytes for the sample `d` at position `p`."""
        return from_bits(self.bits(d, p, size), size)

    def bits(self, d: int, p: int, size: int) -> int:
        """Apply "From a sample to a float". The result is a bit pattern, so a NaN keeps its own."""
        value = d - self.baseline
        value = value / self.factor if self.divides else value * self.factor
        if self.single:
            value = from_bits(to_bits(value, 4), 4)
        bits = to_bits(value, size) + self.corrections.get(d, 0)
        if d == self.invalid:
            bits = self.missing
        if p in self.exceptions:
            x, result = from_bits(self.exceptions[p], size), from_bits(bits, size)
            if (x == result or self.is_nearest(x, d)) if math.isfinite(x) else d == self.invalid:
                bits = self.exceptions[p]
        return bits % (1 << 8 * size)

    def is_nearest(self, x: float, d: int) -> bool:
        """Tell whether a finite float is nearest to the sample `d`."""
        count = (x * self.factor if self.divides else x / self.factor) + self.baseline
        return math.isfinite(count) and round(count) == d


def binary64(number: Any) -> float:
    """Take a JSON number as a float."""
    must(is_list_of([number], int, float), "a member of a float code is no number")
    return float(str(number))  # By way of text, a huge integer rounds to infinity.


def read_pairs(arrays: Any) -> dict[int, int]:
    """Read a list of pairs."""
    must(
        is_list_of(arrays, list) and len(arrays) == 2 and all(is_list_of(a, int) for a in arrays),
        "a list of pairs is not two arrays of integers",
    )
    differences, seconds = arrays
    must(len(differences) == len(seconds), "the arrays of a list of pairs differ in length")
    must(all(step >= 1 for step in differences[1:]), "a list of pairs does not rise")
    return dict(zip(accumulate(differences), seconds, strict=True))


@dataclass
class ArrayLayout:
    """How samples become an array's elements. `codes` has one for each column, or none."""

    size: int
    biased: bool
    codes: list[FloatCode]

    def elements(self, column: int, samples: list[int]) -> list[float]:
        """Give the elements of a column."""
        if self.codes:
            return [self.codes[column].element(d, p, self.size) for p, d in enumerate(samples)]
        return [sample + 2**31 if self.biased else sample for sample in samples]


def read_layout(value: bytes, columns: int) -> ArrayLayout:
    """Read the array layout of a header's extras."""
    fields = Fields(value, "the array layout")
    dimensions = within(fields.uint(), 1, 2, "the number of dimensions")
    dtype, biased, floats = fields.text(), fields.uint(), fields.data()
    fields.finish()
    must(dimensions == 2 or columns == 1, "an array of one dimension needs exactly one signal")
    pattern = "[<>]f[248]" if floats else "[<>|][iu][1248]"
    must(re.fullmatch(pattern, dtype), f"the array's type {dtype!r} does not fit its layout")
    return ArrayLayout(int(dtype[2]), biased != 0, read_codes(floats, columns) if floats else [])


def read_codes(floats: bytes, columns: int) -> list[FloatCode]:
    """Read floats.md, "In an array's layout"."""
    content = expand("deflate", floats, 2**28)
    limit(len(content), 2**28, "bytes of float codes")
    codes = parse_json(utf8(content, "a float code"), "a float code")
    must(is_list_of(codes, dict) and len(codes) in (1, columns), "a lead has no float code")
    return [FloatCode(code) for code in codes] * (columns if len(codes) == 1 else 1)
