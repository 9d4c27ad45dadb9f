"""Load the library with ctypes, whose calls release the GIL, and choose its vector path."""

import ctypes
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError, LimitError
from ecgcodec.native.unpacking import Status, Unpacker, unpack

_PATHS = ("portable", "avx2", "avx512")  # In the order of ecgz_path.
_CODEC_SECTIONS = 12


class _Bytes(ctypes.Structure):
    _fields_ = (("data", ctypes.c_char_p), ("size", ctypes.c_size_t))


class _Block(ctypes.Structure):
    _fields_ = (
        ("sections", _Bytes * _CODEC_SECTIONS),
        ("samples", ctypes.c_void_p),
        ("leads", ctypes.c_uint32),
        ("frames", ctypes.c_uint32),
        ("status", ctypes.c_int),
        ("reason", ctypes.c_char_p),
        ("unpack", Unpacker),
    )


@cache
def _library() -> ctypes.CDLL | None:
    reason = "was not built"
    for file in Path(__file__).parent.glob("libecgz.*"):
        try:
            return ctypes.CDLL(str(file))
        except OSError as error:
            reason = f"does not load ({error})"
    logging.getLogger("ecgcodec").info(
        "the C library %s, so Python does its work, more slowly; to have it, install ecgcodec "
        "again where there is a C compiler",
        reason,
    )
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


def reader_function(name: str, result: Any, *arguments: Any) -> Callable[..., Any]:
    """Return a function of native/src/python.c."""
    found: Callable[..., Any] = _declared(f"ecgz_{name}", result, *arguments)
    return found


def path_number() -> int:
    return _PATHS.index(path() or "") + 1


def decode(codec: str, sections: Mapping[int, bytes], leads: int, frames: int) -> NDArray[np.int32]:
    """Decode one block with `ecgz_decode_<codec>`."""
    samples = np.empty((leads, frames), np.int32)
    block = _Block(samples=samples.ctypes.data, leads=leads, frames=frames, unpack=unpack)
    for number, data in sections.items():
        if number < _CODEC_SECTIONS:
            block.sections[number] = (bytes(data), len(data))
    function(f"decode_{codec}", None, ctypes.c_void_p, ctypes.c_size_t)(ctypes.byref(block), 1)
    if block.status == Status.UNSUPPORTED:
        raise KeyboardInterrupt  # It arrived in the callback, where ctypes can only print it.
    if block.status:
        raise (LimitError if block.status == Status.LIMIT else DamagedError)(block.reason.decode())
    return samples
