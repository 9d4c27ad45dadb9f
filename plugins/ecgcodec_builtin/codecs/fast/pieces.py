"""Encode and decode a piece in Python (spec/codecs/fast.md). Importing this imports numba."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError
from ecgcodec_builtin.codecs.fast import tans
from ecgcodec_builtin.codecs.fast.leads import (
    DERIVED,
    DIFFERENCE,
    ORDER,
    REFERENCE_TAPS,
    REGIMES,
    TAPS,
    VERBATIM,
    Leads,
    Piece,
    new_leads,
)
from ecgcodec_builtin.codecs.fast.prediction import Series, find_residuals, restore_values
from ecgcodec_builtin.codecs.fast.tables import STATE_BITS, tables


def decode(piece: Piece, data: bytes) -> None:
    """Fill in a piece's samples, from its verbatim leads and its stream."""
    stream, cursor = np.frombuffer(data, np.uint8), np.zeros(1, tans.CURSOR)[0]
    frames = piece.samples.shape[1]

    def read(lead: np.void, series: Series) -> Series:
        count = series.shape[1] - ORDER - 1
        restore_values(lead, series, tans.decode_sequence(stream, cursor, lead, count, tables()))
        if cursor["position"] > 8 * len(data):
            raise DamagedError("the residuals of a fast block are cut short")
        return series[0, ORDER:-1]

    for index in np.flatnonzero(piece.leads["mode"] == VERBATIM).tolist():
        low, width, _ = piece.leads[index]["numbers"]
        piece.samples[index] = tans.split_fields(stream, cursor, frames, int(width)) + low
        cursor["position"] += -cursor["position"] % 8
    start = int(cursor["position"]) // 8
    if start >= len(data) or not data[start]:
        raise DamagedError("the residuals of a fast block are cut short or lack their first state")
    cursor["position"] += (data[start] & -data[start]).bit_length()
    cursor["state"] = tans.split_fields(stream, cursor, 1, STATE_BITS)[0]
    if piece.restarts:
        stored = _stored(piece.leads)
        piece.leads["weights"].transpose(0, 2, 1)[stored] = read(*_unpredicted(stored.sum()))
    for index, lead in enumerate(piece.leads):
        if lead["mode"] == DERIVED:
            piece.samples[index] = read(lead, _series(piece, index))
        elif lead["mode"] == DIFFERENCE:
            sums = read(lead, _series(piece, index)).cumsum(dtype=np.int32)
            piece.samples[index] = sums + lead["last_sample"]
    if cursor["position"] != 8 * len(data) or cursor["state"]:
        raise DamagedError("the residuals of a fast block do not end with its last sample")
    _carry_over(piece)


def encode(piece: Piece, *, may_be_verbatim: bool) -> bytes:
    """Return what `decode` reads. If it may, it makes verbatim each lead that does not shrink."""
    sequences: list[tans.Fields] = []
    verbatim, state, stored = b"", 0, _stored(piece.leads)
    for index in reversed(range(len(piece.leads))):  # tANS is written from its end.
        lead, samples = piece.leads[index], piece.samples[index].astype(np.int64)
        residuals = find_residuals(lead, _series(piece, index))
        fields, earlier_state = tans.encode_sequence(residuals, lead, state, tables())
        low, width = samples.min(), int(np.ptp(samples)).bit_length()
        most_bits = width * len(samples) - 4 * stored[index].sum()  # A weight counts as four bits.
        if may_be_verbatim and (most_bits <= 0 or (fields & 63).sum() > most_bits):
            piece.leads[index] = 0
            lead["numbers"], stored[index] = (low, width, 0), False
            verbatim = tans.join_fields(samples - low << 6 | width, 0).tobytes() + verbatim
        else:
            sequences, state = [fields, *sequences], earlier_state
    if piece.restarts:
        lead, series = _unpredicted(stored.sum())
        series[0, ORDER:-1] = piece.leads["weights"].transpose(0, 2, 1)[stored]
        fields, state = tans.encode_sequence(find_residuals(lead, series), lead, state, tables())
        sequences.insert(0, fields)
    fields = np.concatenate([[(state << 1 | 1) << 6 | STATE_BITS + 1], *sequences])
    _carry_over(piece)
    return verbatim + tans.join_fields(fields, -int((fields & 63).sum()) % 8).tobytes()


def _stored(leads: Leads) -> NDArray[np.bool_]:
    """Return, as (leads, TAPS, REGIMES), which weights the stream holds."""
    taps = np.ones((len(leads), TAPS, 1), np.bool_)
    taps[:, ORDER:, 0] = leads["references"].repeat(REFERENCE_TAPS, axis=1)
    return np.asarray(taps & (np.arange(REGIMES) < leads["regimes"][:, None, None]))


def _unpredicted(count: int) -> tuple[np.void, Series]:
    """Return a lead and series for the weights, whose prediction is 0."""
    return new_leads(np.zeros(1, np.int32))[0], np.zeros((3, ORDER + count + 1), np.int32)


def _differences(piece: Piece, index: int) -> Series:
    """Return a lead's last ORDER differences before the piece, then those in it."""
    lead, samples = piece.leads[index], piece.samples[index]
    before = samples[0] if piece.restarts and lead["mode"] != DIFFERENCE else lead["last_sample"]
    return np.concatenate([lead["past_differences"], np.diff(samples, prepend=before)])


def _series(piece: Piece, index: int) -> Series:
    """Return the `series` of a lead. A decoder has yet to fill in its own values."""
    lead, series = piece.leads[index], np.zeros((3, ORDER + piece.samples.shape[1] + 1), np.int32)
    for row, distance in enumerate([0, *lead["references"]]):
        if lead["mode"] == DERIVED:
            series[row, ORDER:-1] = piece.samples[index - distance]
        elif distance or not row:
            series[row, :-1] = _differences(piece, index - distance)
    return series


def _carry_over(piece: Piece) -> None:
    """Keep what the next piece is predicted from."""
    for index, lead in enumerate(piece.leads):
        lead["past_differences"] = _differences(piece, index)[-ORDER:]
    piece.leads["last_sample"] = piece.samples[:, -1]
