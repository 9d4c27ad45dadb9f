"""The public parts that any plugin needs.

`kernel` is here. The others are in their own modules, which import numba when they are imported.
"""

from ecgcodec.toolkit.kernels import kernel

__all__ = ["kernel"]
