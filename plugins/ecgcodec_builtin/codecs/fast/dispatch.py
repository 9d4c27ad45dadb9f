"""Hand a piece to the C library, or without it to Python."""

import ctypes
from ctypes import c_bool, c_char_p, c_int32, c_size_t, c_void_p

import numpy as np
from numpy.typing import NDArray

from ecgcodec import native
from ecgcodec.errors import DamagedError, UsageError
from ecgcodec_builtin.codecs.fast.leads import REGIMES, TAPS, Piece


class _Piece(ctypes.Structure):
    """`fast_piece`."""

    _fields_ = (
        ("leads", c_void_p),
        ("samples", c_void_p),
        ("stride", c_size_t),
        ("lead_count", c_int32),
        ("frames", c_int32),
        ("restarts", c_bool),
        ("data", c_char_p),
        ("size", c_size_t),
        ("refusal", c_char_p),
    )


def _in_c(piece: Piece, data: bytes = b"") -> _Piece:
    leads, frames = piece.samples.shape
    if leads != len(piece.leads) or not piece.samples.size:
        raise UsageError(f"a piece needs {len(piece.leads)} leads and at least one frame")
    addresses = piece.leads.ctypes.data, piece.samples.ctypes.data
    return _Piece(*addresses, frames, leads, frames, piece.restarts, data, len(data))


def encode(piece: Piece, *, may_be_verbatim: bool = False) -> bytes:
    """Return a piece's verbatim leads and its stream."""
    if not native.path():
        from ecgcodec_builtin.codecs.fast import pieces

        return pieces.encode(piece, may_be_verbatim=may_be_verbatim)
    piece = piece._replace(samples=np.ascontiguousarray(piece.samples, np.int32))
    room = np.empty(16 + 6 * (piece.samples.size + REGIMES * TAPS * len(piece.leads)), np.uint8)
    write = native.function("encode_fast_piece", c_size_t, c_void_p, c_bool, c_void_p)
    size = write(ctypes.byref(_in_c(piece)), may_be_verbatim, room.ctypes.data + len(room))
    if not size:
        raise MemoryError
    return room[-size:].tobytes()


def fit_weights_in_c(piece: Piece, frames: NDArray[np.int64], ranks: list[int]) -> None:
    """Do what `fitting._fit_lead` does, for every lead that has regimes."""
    fit = native.function("fit_fast_weights", None, c_void_p, c_char_p, c_int32, c_void_p)
    chosen = frames.astype(np.int32).tobytes()
    fit(ctypes.byref(_in_c(piece)), chosen, len(frames), (c_int32 * 2)(*ranks))


def decode_live_in_c(piece: Piece, data: bytes) -> None:
    """Fill in the samples of a piece of `live`, from all its bytes."""
    read = native.function("decode_live_piece", c_char_p, c_void_p)
    if refusal := read(ctypes.byref(_in_c(piece, bytes(data)))):
        raise DamagedError(refusal.decode())
