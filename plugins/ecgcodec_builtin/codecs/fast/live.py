"""`live`: the coder of `fast`, continued from piece to piece (spec/codecs/live.md)."""

from collections.abc import Sequence

import numpy as np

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
from ecgcodec_builtin.codecs.fast.fitting import fit_models
from ecgcodec_builtin.codecs.fast.models import (
    Mode,
    pack_models,
    pack_numbers,
    unpack_models,
    unpack_number,
)
from ecgcodec_builtin.codecs.fast.pieces import PieceCoder, step_rows

#: Starts a piece with new models. No stream starts with it.
_RESTART = b"\0"
#: Models are fitted to this many recent frames, which is enough for three regimes.
_MEMORY_FRAMES = 16384
#: New models cost about 30 bytes a lead. On MIT-BIH at 130 Hz, they pay most at this interval.
_REFIT_FRAMES = 8192
#: Keeps a quantiser's step within 32 bits.
_LARGEST_ERROR = 2**30 - 1


class _Encoder(PieceEncoder):
    def __init__(self, leads: int) -> None:
        self._recent: list[Samples] = [np.empty((leads, 0), np.int32)]
        self._errors: list[int] = []
        self._coder: PieceCoder | None = None
        self._due = 0

    def encode(self, samples: Samples, max_error: Sequence[int], *, first: bool) -> bytes:
        errors = [min(error, _LARGEST_ERROR) for error in max_error]
        self._recent.append(samples.copy())
        self._due -= samples.shape[1]
        head = b""
        if self._coder is None or first or self._due <= 0 or errors != self._errors:
            self._errors = errors
            self._coder = self._refit(samples.shape[1])
            head = _RESTART + pack_models(self._coder.models) + pack_numbers(errors)
        return head + self._coder.encode(self._quantise(samples))

    def _refit(self, frames: int) -> PieceCoder:
        """Fit to the recent frames, of which the last `frames` are about to be encoded."""
        recent = np.concatenate(self._recent, axis=1)[:, -max(frames, _MEMORY_FRAMES) :]
        self._recent = [recent]
        self._due = min(max(3 * recent.shape[1], 200), _REFIT_FRAMES)
        values = self._quantise(recent)
        models = fit_models(values, step_rows(values, values[:, 0]))
        for model, start in zip(models, values[:, -frames].tolist(), strict=True):
            if model.mode == Mode.STEPS:
                model.numbers = (start, *model.numbers[1:])
        return PieceCoder(models)

    def _quantise(self, samples: Samples) -> Samples:
        if not any(self._errors):
            return samples
        errors = np.array(self._errors, np.int64)[:, None]
        return ((samples + errors) // (2 * errors + 1)).astype(np.int32)


class _Decoder(PieceDecoder):
    def __init__(self, leads: int) -> None:
        self._steps = np.ones((leads, 1), np.int32)
        self._coder: PieceCoder | None = None

    def decode(self, data: bytes, frames: int) -> Samples:
        leads = len(self._steps)
        if data.startswith(_RESTART):
            source = iter(data[1:])
            models = unpack_models(source, leads)
            errors = [unpack_number(source) for _ in range(leads)]
            if min(errors) < 0 or max(errors) > _LARGEST_ERROR:
                raise DamagedError("a live piece has an impossible error bound")
            if any(model.mode == Mode.VERBATIM for model in models):
                raise DamagedError("a live piece has a verbatim lead")
            self._coder, data = PieceCoder(models), bytes(source)
            self._steps[:, 0] = [2 * error + 1 for error in errors]
        if self._coder is None:
            raise DamagedError("a live block does not start with its models")
        samples = np.empty((leads, frames), np.int32)
        self._coder.decode(data, samples)
        samples *= self._steps
        return samples


class LiveCodec(Codec):
    """Keeps its models and state between pieces, so that a piece costs about two bytes."""

    def encode(self, block: Block, options: NoOptions) -> Sections:
        leads, frames = block.samples.shape
        piece = _Encoder(leads).encode(block.samples, [0] * leads, first=True)
        return {Section.PIECES: join_pieces([(frames, piece)])}

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        joined = sections.get(Section.PIECES, b"")
        return _Decoder(shape.leads).decode_all(joined, shape.leads, shape.frames)

    def pieces(self, leads: int) -> tuple[PieceEncoder, PieceDecoder]:
        return _Encoder(leads), _Decoder(leads)
