"""Hypothesis strategies for samples and for damage."""

from typing import Any

import numpy as np
from hypothesis import strategies as st
from numpy.typing import NDArray

from ecgcodec.testing.synthetic import synthetic_ecg

__all__ = ["damage", "damaged", "rates", "sample_arrays"]

_DTYPES = ("int16", "int8", "uint8", "uint16", "int32", "uint32")
_SHAPES = ("small", "flat", "ecg", "noise", "extremes", "walk", "spikes")
_MOST_SAMPLES = 6000

Damage = list[tuple[str, float, int]]


def rates() -> st.SearchStrategy[float]:
    """Sampling rates in hertz."""
    return st.sampled_from([360.0, 100.0, 128.0, 250.0, 500.0, 1000.0, 2000.0])


def _lead(shape: str, frames: int, low: int, high: int, seed: int) -> NDArray[np.int64]:
    random = np.random.default_rng(seed)
    middle = (low + high + 1) // 2
    if shape == "flat":
        return np.full(frames, random.choice([low, middle, high, middle + 7]))
    if shape == "noise":
        return random.integers(low, high, frames, endpoint=True)
    if shape == "extremes":
        return random.choice([low, high, low + 1, high - 1, middle], frames)
    if shape == "ecg":
        values = synthetic_ecg(frames / 360, 360, 1, seed).samples[:, 0].astype(np.int64)
    elif shape == "walk":
        values = np.cumsum(random.integers(-9, 10, frames))
    elif shape == "spikes":
        values = np.where(
            random.random(frames) < 0.02, random.choice([low, high], frames) - middle, 0
        )
    else:
        values = random.integers(-2, 3, frames)
    return np.clip(values + middle, low, high)


@st.composite
def sample_arrays(
    draw: st.DrawFn, *, min_frames: int = 0, max_leads: int = 256, dtypes: tuple[str, ...] = _DTYPES
) -> NDArray[Any]:
    """(frames, leads) integers of 8 to 32 bits: flat, ECG-like, noisy at full scale or extreme."""
    dtype = np.dtype(draw(st.sampled_from(dtypes)))
    wide = st.sampled_from([count for count in (1, 12, 33, 256) if count <= max_leads])
    leads = draw(st.integers(1, min(3, max_leads)) | st.integers(1, min(3, max_leads)) | wide)
    most = max(_MOST_SAMPLES // leads, min_frames + 3)
    frames = draw(st.integers(min_frames, most) | st.integers(max(most // 2, min_frames), most))
    shapes = draw(st.lists(st.sampled_from(_SHAPES), min_size=1, max_size=3))
    seed, limits = draw(st.integers(0, 2**16)), np.iinfo(dtype)
    columns = [
        _lead(shapes[lead % len(shapes)], frames, limits.min, limits.max, seed + lead)
        for lead in range(leads)
    ]
    return np.stack(columns, axis=1).astype(dtype)


def edge_arrays() -> list[NDArray[Any]]:
    """What every codec is tried on, however few examples are drawn."""
    low, high = -(2**31), 2**31 - 1
    return [
        np.zeros((0, 2), np.int16),
        np.array([[255]], np.uint8),
        np.random.default_rng(0).integers(-128, 128, (3, 256)).astype(np.int8),
        np.stack([_lead(shape, 300, low, high, 1) for shape in _SHAPES], axis=1).astype(np.int32),
        _lead("spikes", 1600, low, high, 0).astype(np.int32)[:, np.newaxis],
        synthetic_ecg(12).samples,
    ]


def damage() -> st.SearchStrategy[Damage]:
    """Edits for `damaged`: each has a kind, a place as a share of the length, and a byte."""
    kinds = st.sampled_from(["flip", "set", "fill", "cut", "insert", "delete", "noise"])
    places = st.floats(0, 1) | st.floats(0, 0.03)
    return st.lists(st.tuples(kinds, places, st.integers(0, 255)), min_size=1, max_size=4)


def variations(edits: Damage) -> list[Damage]:
    """Return the edits, and the same at other places: decoding is cheaper than drawing anew."""
    return [
        [(kind, (place + shift) % 1.01, (value + 37 * n) % 256) for kind, place, value in edits]
        for n, shift in enumerate((0, 0.04, 0.3, 0.6, 0.9))
    ]


def damaged(data: bytes, edits: Damage) -> bytes:
    """Return bytes after the edits that `damage` drew."""
    edited = bytearray(data)
    for kind, place, value in edits:
        at = min(int(place * len(edited)), max(len(edited) - 1, 0))
        old, rest = edited[at : at + 1], len(edited) - at
        edited[at:] = {
            "flip": bytes(byte ^ 1 << value % 8 for byte in old) + edited[at + 1 :],
            "set": bytes([value]) + edited[at + 1 :],
            "fill": bytes([255 * (value % 2)]) * rest,
            "cut": b"",
            "insert": bytes([value]) + edited[at:],
            "delete": edited[at + 1 :],
            "noise": np.random.default_rng(value).bytes(rest + 1),
        }[kind]
    return bytes(edited)
