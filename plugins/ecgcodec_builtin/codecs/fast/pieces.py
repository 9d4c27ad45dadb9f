"""Code consecutive pieces of a block's frames under one set of models.

A `fast` block is one piece. A `live` block is many, and the state here carries over between them.
"""

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec_builtin.codecs.fast.kernels import LEVEL, ORDER, Int32
from ecgcodec_builtin.codecs.fast.models import NEVER, Mode, Model
from ecgcodec_builtin.codecs.fast.streams import Run, StreamReader, StreamWriter

#: Expects folded residues near 8.
FIRST_SCALE = 2048
#: Where an absent reference, whose weights are zero, points: at values stored long enough ago
#: that loading them does not stall.
_NOWHERE = 2 - ORDER


def step_rows(samples: Int32, before: Int32) -> Int32:
    """Wrapped differences of samples, with ORDER zeros before each lead and one after."""
    rows = _empty_rows(*samples.shape)
    np.subtract(samples[:, 0], before, out=rows[:, ORDER])
    np.subtract(samples[:, 1:], samples[:, :-1], out=rows[:, ORDER + 1 : -1])
    return rows


def _empty_rows(leads: int, frames: int) -> Int32:
    rows = np.empty((leads, ORDER + frames + 1), np.int32)
    rows[:, :ORDER] = rows[:, -1] = 0
    return rows


class PieceCoder:
    """Encodes or decodes. The first piece holds the models' weights too."""

    def __init__(self, models: list[Model]) -> None:
        self.models = models
        self._weight_count = sum(len(model.stored) for model in models)
        self._last: Int32 | None = None
        self._history = np.zeros((len(models), ORDER), np.int32)
        self._settings = np.array(
            [(m.shift, *m.thresholds, FIRST_SCALE, 0, m.numbers[0]) for m in models],
            np.int64,
        )

    def encode(self, samples: Int32, rows: Int32 | None = None, *, only: bool = False) -> bytes:
        """Encode a piece. `rows` are its `step_rows`, if they are at hand.

        In the `only` piece of a block, a lead that does not shrink gets a VERBATIM model.
        """
        leads, frames = samples.shape
        if rows is None:
            rows = step_rows(samples, samples[:, 0] if self._last is None else self._last)
        rows[:, :ORDER] = self._history
        writer = StreamWriter(samples.size + self._weight_count)
        lows, highs = samples.min(axis=1).tolist(), samples.max(axis=1).tolist()
        verbatim = b""
        for lead in reversed(range(leads)):
            model, width = self.models[lead], (highs[lead] - lows[lead]).bit_length()
            run = self._run(lead, rows, samples)
            if model.mode == Mode.LEVELS:
                run.rows[run.start : -1] = samples[lead]
            most_bits = width * frames - 4 * len(model.stored) if only else np.inf
            if most_bits <= 0 or not writer.prepend(run, frames, most_bits):
                self.models[lead] = Model(Mode.VERBATIM, (lows[lead], width, 0))
                verbatim = _pack_bits(samples[lead] - np.int32(lows[lead]), width) + verbatim
        if self._weight_count:
            weights = np.concatenate([model.weights[model.stored] for model in self.models])
            run = _weight_run(len(weights))
            run.rows[ORDER:-1] = weights
            writer.prepend(run, len(weights))
        self._advance(rows, samples)
        return verbatim + writer.finish()

    def decode(self, data: bytes, samples: Int32) -> None:
        """Decode a piece into `samples`, whose rows must be contiguous."""
        leads, frames = samples.shape
        start = 0
        for lead, model in enumerate(self.models):
            if model.mode == Mode.VERBATIM:
                low, width, _ = model.numbers
                stop = start + (frames * width + 7) // 8
                if stop > len(data):
                    raise DamagedError("the verbatim samples of a fast block are cut short")
                samples[lead] = _unpack_bits(data[start:stop], frames, width) + np.int32(low)
                start = stop
        reader = StreamReader(data[start:], max(frames, self._weight_count))
        if self._weight_count:
            self._read_weights(reader)
        rows = _empty_rows(leads, frames)
        rows[:, :ORDER] = self._history
        for lead, model in enumerate(self.models):
            if model.mode != Mode.VERBATIM:
                run = self._run(lead, rows, samples)
                reader.read(run, samples[lead])
                if model.mode == Mode.STEPS:
                    continue
                samples[lead] = run.rows[run.start : -1]
            before = samples[lead, :1] if self._last is None else self._last[lead : lead + 1]
            rows[lead, ORDER:] = step_rows(samples[lead : lead + 1], before)[0, ORDER:]
        reader.finish()
        self._advance(rows, samples)

    def _run(self, lead: int, rows: Int32, samples: Int32) -> Run:
        model, width = self.models[lead], rows.shape[1]
        first, second = model.references
        state = model.weights, self._settings[lead]
        if model.mode == Mode.STEPS:
            offsets = -first * width or _NOWHERE, -second * width or _NOWHERE
            return Run(rows.ravel(), lead * width + ORDER, *offsets, *state)
        levels = _empty_rows(3, samples.shape[1])
        levels[0, ORDER:-1], levels[1, ORDER:-1] = samples[lead - first], samples[lead - second]
        return Run(levels.ravel(), 2 * width + ORDER, -2 * width, -width, *state)

    def _read_weights(self, reader: StreamReader) -> None:
        run = _weight_run(self._weight_count)
        reader.read(run, np.empty(self._weight_count, np.int32))
        start = ORDER
        for model in self.models:
            places = model.stored
            model.weights[places] = run.rows[start : start + len(places)]
            start += len(places)

    def _advance(self, rows: Int32, samples: Int32) -> None:
        self._history[:] = rows[:, -1 - ORDER : -1]
        self._settings[:, LEVEL] = self._last = samples[:, -1].copy()
        self._weight_count = 0


def _weight_run(count: int) -> Run:
    """Weights are coded as the steps of a lead that has no weights."""
    settings = np.array([0, NEVER, NEVER, FIRST_SCALE, 0, 0], np.int64)
    return Run(_empty_rows(1, count)[0], ORDER, 0, 0, Model(Mode.STEPS, ()).weights, settings)


def _pack_bits(values: Int32, width: int) -> bytes:
    if not width:
        return b""
    octets = values.astype("<i4", copy=False).view(np.uint8).reshape(-1, 4)
    bits = np.unpackbits(octets, axis=1, count=width, bitorder="little")
    return np.packbits(bits, bitorder="little").tobytes()


def _unpack_bits(data: bytes, count: int, width: int) -> Int32:
    octets = np.zeros((count, 4), np.uint8)
    if width:
        bits = np.unpackbits(np.frombuffer(data, np.uint8), count=count * width, bitorder="little")
        packed = np.packbits(bits.reshape(count, width), axis=1, bitorder="little")
        octets[:, : packed.shape[1]] = packed
    return octets.view("<i4")[:, 0]
