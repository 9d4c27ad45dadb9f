"""The notation of default.md, for kernels."""

from ecgcodec.toolkit.kernels import kernel

step = kernel(forceinline=True, error_model="numpy")
"""Compiles what a sample loop calls at each frame. No divisor is ever 0, so none is checked."""


@step
def clamp(value: int, low: int, high: int) -> int:
    return min(max(int(value), low), high)


@step
def trunc(a: int, b: int) -> int:
    """Divide by a positive number, rounding towards zero."""
    return a // b if a >= 0 else -(-a // b)


@step
def wrap(value: int) -> int:
    return ((value + (1 << 31)) & 0xFFFFFFFF) - (1 << 31)
