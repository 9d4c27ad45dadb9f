"""Load the library with ctypes, whose calls release the GIL, and choose its vector path."""

import ctypes
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError, LimitError

_PATHS = ("portable", "avx2", "avx512")  # In the order of ecgz_path.
_CODEC_SECTIONS = 12
_DAMAGED, _LIMIT, _UNSUPPORTED = 1, 4, 5


class _Bytes(ctypes.Structure):
    _fields_ = (("data", ctypes.c_char_p), ("size", ctypes.c_size_t))


class _PackedLead(ctypes.Structure):
    _fields_ = (
        ("method", ctypes.c_int),
        ("packed", ctypes.c_void_p),
        ("packed_size", ctypes.c_size_t),
        ("out", ctypes.c_void_p),
        ("size", ctypes.c_size_t),
        ("status", ctypes.c_int),
    )


_Unpacker = ctypes.CFUNCTYPE(None, ctypes.POINTER(_PackedLead))
Unpack = Callable[[int, bytes, int], bytes]
"""Takes a method, a stream and its size, and returns that many bytes or raises DamagedError."""


class _Block(ctypes.Structure):
    _fields_ = (
        ("sections", _Bytes * _CODEC_SECTIONS),
        ("samples", ctypes.c_void_p),
        ("leads", ctypes.c_uint32),
        ("frames", ctypes.c_uint32),
        ("status", ctypes.c_int),
        ("reason", ctypes.c_char_p),
        ("unpack", _Unpacker),
    )


@cache
def _library() -> ctypes.CDLL | None:
    for file in Path(__file__).parent.glob("libecgz.*"):
        return ctypes.CDLL(str(file))
    return None


def paths() -> tuple[str, ...]:
    """Return the vector paths that run here, the widest last. There are none without C."""
    library = _library()
    return _PATHS[: library.ecgz_best_path()] if library else ()


@cache
def _usual_path() -> str | None:
    wanted = os.environ.get("ECGCODEC_NATIVE")
    if wanted == "0" or not (usable := paths()):
        return None
    return wanted if wanted in usable else usable[-1]


_chosen: list[str | None] = []


def path() -> str | None:
    """Return the vector path in use, or None where Python does the work."""
    return _chosen[-1] if _chosen else _usual_path()


@contextmanager
def using(vector_path: str | None) -> Iterator[None]:
    """Hold the whole process to one of `paths()`, or with None to Python, to compare them."""
    _chosen.append(vector_path)
    try:
        yield
    finally:
        _chosen.pop()


@cache
def _declared(name: str, result: Any, *arguments: Any) -> Any:
    declared = getattr(_library(), name)
    declared.restype, declared.argtypes = result, arguments
    return declared


def function(name: str, result: Any, *arguments: Any) -> Callable[..., Any]:
    """Return a kernel on the path in use, given the ctypes of its result and arguments."""
    kernel: Callable[..., Any] = _declared(f"ecgz_{name}_{path()}", result, *arguments)
    return kernel


@cache
def _unpacker(unpack: Unpack) -> Any:
    def fill(pointer: Any) -> None:
        lead = pointer.contents
        try:
            data = unpack(lead.method, ctypes.string_at(lead.packed, lead.packed_size), lead.size)
        except (DamagedError, MemoryError) as error:
            lead.status = _DAMAGED if isinstance(error, DamagedError) else _LIMIT
        else:
            ctypes.memmove(lead.out, data, lead.size)
            lead.status = 0

    return _Unpacker(fill)


def decode(
    codec: str, sections: Mapping[int, bytes], leads: int, frames: int, unpack: Unpack | None = None
) -> NDArray[np.int32]:
    """Decode one block with `ecgz_decode_<codec>`."""
    samples = np.empty((leads, frames), np.int32)
    block = _Block(samples=samples.ctypes.data, leads=leads, frames=frames)
    if unpack:
        block.unpack = _unpacker(unpack)
    for number, data in sections.items():
        if number < _CODEC_SECTIONS:
            block.sections[number] = (bytes(data), len(data))
    function(f"decode_{codec}", None, ctypes.c_void_p, ctypes.c_size_t)(ctypes.byref(block), 1)
    if block.status == _UNSUPPORTED and unpack:
        raise KeyboardInterrupt  # It arrived in the callback, where ctypes can only print it.
    if block.status:
        raise (LimitError if block.status == _LIMIT else DamagedError)(block.reason.decode())
    return samples
