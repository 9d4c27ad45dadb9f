"""`live`: the coder of `fast`, continued from piece to piece (spec/codecs/live.md)."""

from collections.abc import Sequence

import numpy as np

from ecgcodec import native
from ecgcodec.errors import DamagedError
from ecgcodec.recording import Samples
from ecgcodec.registry import (
    Block,
    BlockShape,
    Codec,
    NoOptions,
    PieceDecoder,
    PieceEncoder,
    Section,
    Sections,
    join_pieces,
)
from ecgcodec_builtin.codecs.fast import dispatch
from ecgcodec_builtin.codecs.fast.fitting import fit_predictors
from ecgcodec_builtin.codecs.fast.leads import (
    LEAD,
    VERBATIM,
    Piece,
    pack_numbers,
    pack_predictors,
    unpack_number,
    unpack_predictors,
)

#: Starts a piece with new predictors. No stream starts with it.
_RESTART = b"\0"
#: Predictors are fitted to this many recent frames, which is enough for three regimes.
_MEMORY_FRAMES = 16384
#: New predictors cost about 30 bytes a lead. On MIT-BIH at 130 Hz, they pay most at this interval.
_REFIT_FRAMES = 8192
#: Keeps a quantiser's step within 32 bits.
_LARGEST_TOLERANCE = 2**30 - 1


class _Encoder(PieceEncoder):
    def __init__(self, leads: int) -> None:
        self._recent: list[Samples] = [np.empty((leads, 0), np.int32)]
        self._tolerances: list[int] = []
        self._leads = np.zeros(leads, LEAD)
        self._due = 0

    def encode(self, samples: Samples, max_error: Sequence[int], *, first: bool) -> bytes:
        tolerances = [min(error, _LARGEST_TOLERANCE) for error in max_error]
        self._recent.append(samples.copy())
        self._due -= samples.shape[1]
        head = b""
        if first or self._due <= 0 or tolerances != self._tolerances:
            self._tolerances = tolerances
            self._refit(samples.shape[1])
            head = _RESTART + pack_predictors(self._leads) + pack_numbers(tolerances)
        return head + dispatch.encode(Piece(self._leads, self._quantise(samples), bool(head)))

    def _refit(self, frames: int) -> None:
        """Fit to the recent frames, of which the last `frames` are about to be encoded."""
        recent = np.concatenate(self._recent, axis=1)[:, -max(frames, _MEMORY_FRAMES) :]
        self._recent = [recent]
        self._due = min(max(3 * recent.shape[1], 200), _REFIT_FRAMES)
        self._leads = fit_predictors(self._quantise(recent), start=-frames)

    def _quantise(self, samples: Samples) -> Samples:
        if not any(self._tolerances):
            return samples
        tolerances = np.array(self._tolerances, np.int64)[:, None]
        return ((samples + tolerances) // (2 * tolerances + 1)).astype(np.int32)


class _Decoder(PieceDecoder):
    def __init__(self, leads: int) -> None:
        # Zeros are verbatim leads, which no piece has. They say that there is nothing to continue.
        self._leads = np.zeros(leads, LEAD)

    def decode(self, data: bytes, frames: int) -> Samples:
        samples = np.empty((len(self._leads), frames), np.int32)
        piece = Piece(self._leads, samples, data.startswith(_RESTART))
        try:
            (dispatch.decode_live_in_c if native.path() else _decode_piece)(piece, data)
        except DamagedError:
            self._leads[:] = 0
            raise
        return samples


def _decode_piece(piece: Piece, data: bytes) -> None:
    from ecgcodec_builtin.codecs.fast import pieces

    leads = piece.leads
    if piece.restarts:
        source = iter(data[1:])
        leads[:] = unpack_predictors(source, len(leads))
        tolerances = leads["tolerance"] = [unpack_number(source) for _ in leads]
        if min(tolerances) < 0 or max(tolerances) > _LARGEST_TOLERANCE or VERBATIM in leads["mode"]:
            raise DamagedError("a live piece has a verbatim lead or an impossible tolerance")
        data = bytes(source)
    elif leads[0]["mode"] == VERBATIM:
        raise DamagedError("a live block does not start with its predictors")
    pieces.decode(piece, data)
    piece.samples[:] *= 2 * leads["tolerance"][:, None] + 1


class LiveCodec(Codec):
    """Keeps its predictors and state between pieces, so that a piece costs about two bytes."""

    def encode(self, block: Block, options: NoOptions) -> Sections:
        leads, frames = block.samples.shape
        piece = _Encoder(leads).encode(block.samples, [0] * leads, first=True)
        return {Section.PIECES: join_pieces([(frames, piece)])}

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        if native.path():
            return native.decode("live", sections, shape.leads, shape.frames)
        joined = sections.get(Section.PIECES, b"")
        return _Decoder(shape.leads).decode_all(joined, shape.leads, shape.frames)

    def pieces(self, leads: int) -> tuple[PieceEncoder, PieceDecoder]:
        return _Encoder(leads), _Decoder(leads)
