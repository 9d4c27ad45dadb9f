"""codecs/max.md: `default` with a network in step 4."""

import struct
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from itertools import islice
from pathlib import Path

from ..entropy import RangeDecoder
from ..fields import Fields
from ..notation import Samples, Sections, clamp, clamp_abs, dot, trunc, wrap
from ..refusal import Refused, must
from . import default
from .default_parameters import Predictor, Strip
from .default_predicted import PredictedLead
from .default_rans import RansDecoder, Tables, interpolate, reciprocal, standardise, tables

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


def linear(row: list[int], x: list[int]) -> int:
    """Apply an adaptive row."""
    return wrap(dot((weight >> 8 for weight in row), x)) >> 12


def update(row: list[int], x: list[int], gradient: int) -> None:
    """Move an adaptive row."""
    for i, value in enumerate(x):
        row[i] = clamp_abs(row[i] + ((value * gradient + 8192) >> 14), 2**23)


def relu(row: list[int], x: list[int]) -> int:
    """Apply a fixed row, whose last number is its bias."""
    return clamp((dot(row, x) + 256 * row[-1] + 2048) >> 12, 0, 2047)


@dataclass
class Component:
    """One of the two components of a frame's mixture. `mean` is the prediction plus its offset."""

    tables: Tables
    mean: int
    inverse_scale: int
    mixture_weight: int

    def at(self, table: list[int], edge: int) -> int:
        """Look up one of the component's tables at a bin's edge."""
        return interpolate(table, standardise(edge - self.mean, self.inverse_scale))

    def across(self, table: list[int], lower: int, upper: int) -> int:
        """Give how much one of the component's tables rises across a bin."""
        return self.at(table, upper) - self.at(table, lower)


class MixedLead(PredictedLead):
    """A predicted lead of `max`."""

    def __init__(self, strip: Strip, predictor: Predictor, earlier: list[PredictedLead]) -> None:
        super().__init__(strip, predictor, earlier)
        if predictor.rank >= 2:
            self.W = [list(row) for row in earlier[-1].W]
        self.first, self.second, output = network()
        self.out = [[256 * weight for weight in row] for row in output]
        self.location_row = [0] * 192
        self.log_scale_row = [0] * 64

    def normalise(self, values: list[int], c: int) -> list[int]:
        """Divide values by the scale."""
        most, factor = (self.scale << c) >> 1, 2**24 // self.scale
        return [
            clamp_abs((clamp_abs(v, most) * factor + (2048 << c)) >> (12 + c), 2047) for v in values
        ]

    def network_inputs(self, t: int) -> list[int]:
        """Form the 128 "Inputs"."""
        b = (self.strip.lag_and_alpha(t)[0] + 2) >> 2
        groups = [
            (self.E.rising(t - 16, 16), 0),
            (self.E.rising(t - b - 3, 8), 0),
            (self.before.E.rising(t - 3, 8), 0),
            (self.H.rising(t - 6, 8), 0),
            (self.beat_magnitude.rising(t - 3, 8), 0),
            (self.before.lead_magnitude.rising(t - 3, 8), 0),
            (self.D.rising(t - 16, 16), 2),
            (self.T.rising(t - 8, 16), 2),
            (self.before.D.rising(t - 3, 8), 2),
            ([self.D[t + u] - self.T[t + u] for u in range(-8, 0)], 1),
            ([feature >> 8 for feature in self.features], 1),
            (self.contributions(), 0),
        ]
        return [x for values, c in groups for x in self.normalise(values, c)] + self.last_eight()

    def sums(self, k: int) -> list[int]:
        """Give `own(k)`, `others(k)`, `mains(k)` and `template(k)`."""
        template = len(self.inputs) - self.design.n_template
        mains = template - self.design.n_mains
        others = self.design.order
        groups = [
            slice(others),
            slice(others, mains),
            slice(mains, template),
            slice(template, None),
        ]
        return [wrap(dot(self.weights(k)[group], self.inputs[group])) >> 11 for group in groups]

    def contributions(self) -> list[int]:
        """Split the linear prediction by the source of its inputs."""
        difference = (self.prediction - self.previous) >> 2
        alternative = [
            sum(self.sums(k)) - difference if k <= self.predictor.n_thresholds else 0
            for k in range(3)
        ]
        _, others, mains, template = self.sums(self.regime)
        return [*alternative, template >> 1, mains, others >> 1, difference, difference >> 3]

    def last_eight(self) -> list[int]:
        """Form the inputs 120 to 127."""
        w = self.predictor.bins.value_at(self.prediction)
        lower, upper = self.edge(w), self.edge(w + 1)
        exponent = self.scale.bit_length() - 4
        inputs = [
            trunc((lower + upper - 2 * self.prediction) * 512, self.scale + 256),
            4 * (upper - lower) - 256,
            128 * exponent + 16 * (self.scale >> exponent) - 768,
            *(256 * (self.regime == k) for k in (1, 2, 3)),
            256 * (self.predictor.rank > 0),
            256 * (lower <= self.previous < upper),
        ]
        return [clamp_abs(value, 2047) for value in inputs]

    def mixture(self, y: list[int], h: list[int], g: list[int]) -> list[Component]:
        """Place the two components of "Mixture"."""
        location, log_scale = linear(self.location_row, y), linear(self.log_scale_row, h)
        gate = linear(self.out[4], g)
        first_weight = 2048 + trunc(2047 * gate, abs(gate) + 64)
        components = []
        for k, (shape, mixture_weight) in enumerate([(3, first_weight), (1, 4096 - first_weight)]):
            offset = (
                clamp_abs(location + linear(self.out[2 * k], g), 8192) * self.scale + 512
            ) >> 10
            power = clamp_abs(log_scale + linear(self.out[2 * k + 1], g), 1280) + 1280
            width = ((self.scale * (256 + (power & 255))) << (power >> 8)) >> 13
            inverse_scale = reciprocal(clamp(width, 8, 2**22))
            components.append(
                Component(tables(shape), self.prediction + offset, inverse_scale, mixture_weight)
            )
        return components

    def read_value(self, coder: RansDecoder, t: int) -> int:
        """Take step 4 with the mixture, and then "Learning"."""
        x = self.network_inputs(t)
        h = [relu(row, x) for row in self.first]
        g = [*(relu(row, h) for row in self.second), 256]
        y = x + h
        components = self.mixture(y, h, g)

        def mixture_cdf(v: int) -> int:
            edge = self.edge(v)
            return (
                sum(
                    component.at(component.tables.cdf, edge) * component.mixture_weight
                    for component in components
                )
                >> 12
            )

        v = coder.value(self.predictor.max_value, mixture_cdf)
        mass = mixture_cdf(v + 1) - mixture_cdf(v)
        if not (0 < v < self.predictor.max_value and mass > 0):
            return v

        rate = 80 + 393216 // (t + 2048)
        edges = self.edge(v), self.edge(v + 1)
        location_total = scale_total = 0
        for k, component in enumerate(components):
            pdf = -component.across(component.tables.pdf, *edges)
            moment = -component.across(component.tables.moment, *edges)
            location_gradient = clamp_abs(trunc(pdf * component.mixture_weight, 16 * mass), 768)
            scale_gradient = clamp(trunc(moment * component.mixture_weight, 16 * mass), -256, 1024)
            update(self.out[2 * k], g, location_gradient * rate)
            update(self.out[2 * k + 1], g, scale_gradient * rate)
            location_total, scale_total = (
                location_total + location_gradient,
                scale_total + scale_gradient,
            )
        mass1 = components[1].across(components[1].tables.cdf, *edges)
        update(
            self.out[4],
            g,
            clamp_abs(trunc((mass - mass1) * components[1].mixture_weight, 16 * mass), 256) * rate,
        )
        update(self.location_row, y, (3 * location_total * rate) >> 4)
        update(self.log_scale_row, h, (scale_total * rate) >> 3)
        return v


def read_values(
    strips: list[Strip], predictors: list[Predictor], _parameters: RangeDecoder, residuals: Fields
) -> Samples:
    """Decode all predicted leads from the one stream."""
    must(len(strips) == 1, "a block of `max` has several strips")
    coder = RansDecoder(residuals.rest())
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
