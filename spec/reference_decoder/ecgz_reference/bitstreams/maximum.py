"""codecs/max.md: `default` with a network in step 4."""

import struct
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from itertools import islice
from pathlib import Path

from ..entropy import RangeDecoder
from ..fields import Fields
from ..notation import Samples, Sections, clamp, dot, hold, trunc, wrap
from ..refusal import Refused, must
from . import default
from .default_coder import Coder, Tables, between, invert, locate, tables
from .default_parameters import Predictor, Strip
from .default_predicted import PredictedLead

NETWORK_FILE = Path(__file__).resolve().parents[3] / "codecs" / "max-network.bin"
NETWORK_SHA256 = "a6545da8fc73d1caabab710d243d97f048e06c2ace279f7d47fa553bf6eddb4b"

Rows = list[list[int]]


@cache
def network() -> tuple[Rows, Rows, Rows]:
    """Load `FIRST`, `SECOND` and `OUTPUT` of "Weights"."""
    content = NETWORK_FILE.read_bytes() if NETWORK_FILE.is_file() else b""
    if sha256(content).hexdigest() != NETWORK_SHA256:
        raise Refused("missing", f"{NETWORK_FILE} is absent, or is not the specified network")
    numbers = iter(struct.unpack("<10501h", content))

    def rows(count: int, inputs: int) -> Rows:
        return [list(islice(numbers, inputs + 1)) for _ in range(count)]

    return rows(64, 128), rows(32, 64), rows(5, 32)


def read(row: list[int], x: list[int]) -> int:
    """Apply a row that learns."""
    return wrap(dot((weight >> 8 for weight in row), x)) >> 12


def teach(row: list[int], x: list[int], push: int) -> None:
    """Move a row that learns."""
    for i, value in enumerate(x):
        row[i] = hold(row[i] + ((value * push + 8192) >> 14), 2**23)


def unit(row: list[int], x: list[int]) -> int:
    """Apply a fixed row, whose last number is its bias."""
    return clamp((dot(row, x) + 256 * row[-1] + 2048) >> 12, 0, 2047)


@dataclass
class Curve:
    """One of the two curves of a frame's mixture. `middle` is the centre plus its offset."""

    tables: Tables
    middle: int
    inverse: int
    share: int

    def at(self, table: list[int], edge: int) -> int:
        """Look up one of the curve's tables at a bin's edge."""
        return between(table, locate(edge - self.middle, self.inverse))

    def across(self, table: list[int], lower: int, upper: int) -> int:
        """Give how much one of the curve's tables rises across a bin."""
        return self.at(table, upper) - self.at(table, lower)


class MixedLead(PredictedLead):
    """A predicted lead of `max`."""

    def __init__(self, strip: Strip, predictor: Predictor, earlier: list[PredictedLead]) -> None:
        super().__init__(strip, predictor, earlier)
        if predictor.rank >= 2:
            self.W = [list(row) for row in earlier[-1].W]
        self.first, self.second, output = network()
        self.out = [[256 * weight for weight in row] for row in output]
        self.shift_row = [0] * 192
        self.stretch_row = [0] * 64

    def relative(self, values: list[int], c: int) -> list[int]:
        """Give values relative to the scale."""
        most, factor = (self.scale << c) >> 1, 2**24 // self.scale
        return [hold((hold(v, most) * factor + (2048 << c)) >> (12 + c), 2047) for v in values]

    def network_inputs(self, t: int) -> list[int]:
        """Form the 128 "Inputs"."""
        b = (self.strip.lag_and_share(t)[0] + 2) >> 2
        groups = [
            (self.E.rising(t - 16, 16), 0),
            (self.E.rising(t - b - 3, 8), 0),
            (self.before.E.rising(t - 3, 8), 0),
            (self.H.rising(t - 6, 8), 0),
            (self.echo.rising(t - 3, 8), 0),
            (self.before.spread.rising(t - 3, 8), 0),
            (self.D.rising(t - 16, 16), 2),
            (self.T.rising(t - 8, 16), 2),
            (self.before.D.rising(t - 3, 8), 2),
            ([self.D[t + u] - self.T[t + u] for u in range(-8, 0)], 1),
            ([size >> 8 for size in self.sizes], 1),
            (self.parts(), 0),
        ]
        return [x for values, c in groups for x in self.relative(values, c)] + self.last_eight()

    def sums(self, k: int) -> list[int]:
        """Give `own(k)`, `others(k)`, `hum(k)` and `template(k)`."""
        template = len(self.inputs) - self.design.n_template
        hum = template - self.design.n_hum
        others = self.design.n_own
        groups = [slice(others), slice(others, hum), slice(hum, template), slice(template, None)]
        return [wrap(dot(self.weights(k)[group], self.inputs[group])) >> 11 for group in groups]

    def parts(self) -> list[int]:
        """Say what the linear prediction is made of."""
        slope = (self.centre - self.level) >> 2
        instead = [sum(self.sums(k)) - slope if k <= self.predictor.splits else 0 for k in range(3)]
        _, others, hum, template = self.sums(self.frame_class)
        return [*instead, template >> 1, hum, others >> 1, slope, slope >> 3]

    def last_eight(self) -> list[int]:
        """Form the inputs 120 to 127."""
        w = self.predictor.bins.value_at(self.centre)
        lower, upper = self.edge(w), self.edge(w + 1)
        octaves = self.scale.bit_length() - 4
        inputs = [
            trunc((lower + upper - 2 * self.centre) * 512, self.scale + 256),
            4 * (upper - lower) - 256,
            128 * octaves + 16 * (self.scale >> octaves) - 768,
            *(256 * (self.frame_class == k) for k in (1, 2, 3)),
            256 * (self.predictor.rank > 0),
            256 * (lower <= self.level < upper),
        ]
        return [hold(value, 2047) for value in inputs]

    def mixture(self, y: list[int], h: list[int], g: list[int]) -> list[Curve]:
        """Place the two curves of "Mixture"."""
        shift, stretch = read(self.shift_row, y), read(self.stretch_row, h)
        lean = read(self.out[4], g)
        first_share = 2048 + trunc(2047 * lean, abs(lean) + 64)
        curves = []
        for k, (shape, share) in enumerate([(3, first_share), (1, 4096 - first_share)]):
            offset = (hold(shift + read(self.out[2 * k], g), 8192) * self.scale + 512) >> 10
            power = hold(stretch + read(self.out[2 * k + 1], g), 1280) + 1280
            width = ((self.scale * (256 + (power & 255))) << (power >> 8)) >> 13
            inverse = invert(clamp(width, 8, 2**22))
            curves.append(Curve(tables(shape), self.centre + offset, inverse, share))
        return curves

    def read_value(self, coder: Coder, t: int) -> int:
        """Take step 4 with the mixture, and then "Learning"."""
        x = self.network_inputs(t)
        h = [unit(row, x) for row in self.first]
        g = [*(unit(row, h) for row in self.second), 256]
        y = x + h
        curves = self.mixture(y, h, g)

        def mixed(v: int) -> int:
            edge = self.edge(v)
            return sum(curve.at(curve.tables.curve, edge) * curve.share for curve in curves) >> 12

        v = coder.value(self.predictor.high, mixed)
        mass = mixed(v + 1) - mixed(v)
        if not (0 < v < self.predictor.high and mass > 0):
            return v

        rate = 80 + 393216 // (t + 2048)
        edges = self.edge(v), self.edge(v + 1)
        moves = grows = 0
        for k, curve in enumerate(curves):
            density = -curve.across(curve.tables.density, *edges)
            moment = -curve.across(curve.tables.moment, *edges)
            move = hold(trunc(density * curve.share, 16 * mass), 768)
            grow = clamp(trunc(moment * curve.share, 16 * mass), -256, 1024)
            teach(self.out[2 * k], g, move * rate)
            teach(self.out[2 * k + 1], g, grow * rate)
            moves, grows = moves + move, grows + grow
        second = curves[1].across(curves[1].tables.curve, *edges)
        teach(self.out[4], g, hold(trunc((mass - second) * curves[1].share, 16 * mass), 256) * rate)
        teach(self.shift_row, y, (3 * moves * rate) >> 4)
        teach(self.stretch_row, h, (grows * rate) >> 3)
        return v


def read_values(
    strips: list[Strip], predictors: list[Predictor], _parameters: RangeDecoder, residues: Fields
) -> Samples:
    """Decode all predicted leads from the one stream."""
    must(len(strips) == 1, "a block of `max` has several strips")
    coder = Coder(residues.rest())
    earlier: list[PredictedLead] = []
    values = []
    for predictor in predictors:
        lead = MixedLead(strips[0], predictor, earlier)
        values.append(lead.decode(coder))
        earlier.append(lead)
    coder.finish()
    return values


def decode(sections: Sections, leads: int, frames: int) -> Samples:
    """Decode a block of `max`."""
    return default.decode(sections, leads, frames, read_values)
