"""codecs/default.md, "Predicted leads". The series keep the page's capital letters."""

from ..notation import Series, clamp, clamp_abs, dot, trunc, wrap
from .default_parameters import Predictor, Strip
from .default_rans import RansDecoder, interpolate, reciprocal, standardise, tables

TAPS = [(0, 128, 0, 0), (-9, 109, 34, -6), (-10, 74, 74, -10), (-6, 34, 109, -9)]
DECAY_SHIFT = [0, 1, 3, 6, 0, 0, 1, 1]
FIRST_SCALE_WEIGHTS = [
    [
        [400, 260, 110, 170, 180, 0, 60, 60],
        [50, 330, 150, 200, 190, 0, 50, 60],
        [0, 300, 170, 200, 190, 0, 40, 50],
        [-80, 100, 250, 200, 50, 0, 30, 0],
    ],
    [
        [450, 130, 70, 110, 90, 210, 40, 40],
        [80, 280, 70, 120, 90, 240, 40, 40],
        [0, 250, 80, 130, 120, 240, 30, 40],
        [-80, 100, 250, 200, 50, 50, 30, 0],
    ],
]
AHEAD = 8
"""How many frames `look_ahead` keeps ready. `max` looks furthest, at `T[t+7]`."""


class CrossSeries:
    """What the next lead sees of this one: `D'`, `E'`, `T'` and `lead_magnitude'` of "Series"."""

    def __init__(self) -> None:
        self.D, self.E, self.T, self.lead_magnitude = Series(), Series(), Series(), Series()


class PredictedLead:
    """Decodes one predicted lead in one strip, after the `earlier` ones of lower rank."""

    def __init__(self, strip: Strip, predictor: Predictor, earlier: list["PredictedLead"]) -> None:
        self.strip, self.design, self.predictor = strip, strip.design, predictor
        self.edge = predictor.bins.edge
        self.tables = tables(predictor.shape)
        self.D, self.E, self.A, self.M, self.S = (Series() for _ in range(5))
        self.T, self.beat_magnitude, self.H = Series(), Series(), Series()
        self.cross = CrossSeries()
        self.before: CrossSeries = earlier[-1].cross if earlier else CrossSeries()
        self.cross_residuals: list[Series] = [
            lead.E for lead in earlier[::-1][: self.design.n_cross_residuals]
        ]

        self.previous = 64 * predictor.starts[strip.number] + 32
        self.activity = self.run_length = 0
        m = 64 << min(predictor.mains_bits, 16)
        self.features = [0, m, m, m, 0, 0, 0, 0]
        self.W = [[1024 * w for w in row] for row in FIRST_SCALE_WEIGHTS[predictor.rank > 0]]

        # What steps 1 to 3 find for the current frame.
        self.regime = self.prediction = self.scale = self.inverse_scale = 0
        self.inputs: list[int] = []

    def decode(self, coder: RansDecoder) -> list[int]:
        """Give the lead's values: "Samples"."""
        values = []
        for t in range(self.strip.n):
            while len(self.T) < t + AHEAD:
                self.look_ahead(len(self.T))
            self.find_regime(t)
            self.find_prediction(t)
            self.find_scale(t)
            v = self.read_value(coder, t)
            if t % (1 if t < 256 else 4 if t < 8192 else 16) == 0:
                self.take_gradient_step(t, v)
            self.update(t, v)
            values.append(v)
        self.fill_cross_series()
        return values

    def look_ahead(self, t: int) -> None:
        """Add `T[t]`, `beat_magnitude[t]` and `H[t]`."""
        back = 4 * t - self.strip.lag_and_alpha(t)[0]
        p, q = back >> 2, (back + 2) >> 2
        self.T.append((dot(TAPS[back & 3], self.A.rising(p - 1, 4)) + 64) >> 7)
        self.beat_magnitude.append(dot((1, 2, 1), self.M.rising(q - 1, 3)) >> 2)
        self.H.append((self.S[t - self.design.mains_period] + 32) >> 6)

    def find_regime(self, t: int) -> None:
        """Take step 1."""
        self.activity += (abs(self.D[t - 1]) + abs(self.T[t + 3]) - self.activity) >> 2
        below = sum(threshold < self.activity for threshold in self.predictor.thresholds)
        self.regime = 3 if self.run_length >= 24 else below

    def weights(self, k: int) -> list[int]:
        """Give the weights of regime `k`. None at all stand for weights of 0."""
        return self.predictor.weights[k] if k <= self.predictor.n_thresholds else []

    def find_prediction(self, t: int) -> None:
        """Take step 2."""
        design = self.design
        self.inputs = self.D.falling(t - 1, design.order)
        if self.predictor.rank > 0:
            self.inputs += [cross_residuals[t] for cross_residuals in self.cross_residuals]
            self.inputs += self.before.T.falling(t + 1, design.n_cross_template)
            self.inputs += self.before.D.falling(t + 1, design.n_cross_differences)
        self.inputs += self.H.falling(t, design.n_mains)
        self.inputs += self.T.falling(t + 2, design.n_template)
        total = wrap(256 + dot(self.weights(self.regime), self.inputs))
        self.prediction = self.previous + (total >> 9)

    def find_scale(self, t: int) -> None:
        """Take step 3."""
        e = abs(self.E[t - 1])
        curvature, template_slope = (
            abs(self.D[t - 1] - self.D[t - 2]),
            abs(self.T[t + 1] - self.T[t]),
        )
        observed = [
            8,
            e,
            e,
            e,
            self.beat_magnitude[t],
            self.before.lead_magnitude[t],
            curvature,
            template_slope,
        ]
        total = 0
        for i, weight in enumerate(self.W[self.regime]):
            self.features[i] += (min(observed[i], 32767) * 256 - self.features[i]) >> DECAY_SHIFT[i]
            total += (self.features[i] >> 6) * (weight >> 10)
        scale = clamp(total >> 8, 8, 2**20)
        dropped_bits = 0 if scale < 4096 else 4 if scale < 65536 else 8
        self.scale = (scale >> dropped_bits) << dropped_bits
        self.inverse_scale = reciprocal(self.scale)

    def lookup(self, table: list[int], v: int) -> int:
        """Look up one of the lead's tables at a value's lower edge."""
        p = standardise(self.edge(v) - self.prediction, self.inverse_scale)
        return table[p >> 4] if self.scale < 4096 else interpolate(table, p)

    def read_value(self, coder: RansDecoder, t: int) -> int:
        """Take step 4, which is the one that `max` replaces."""
        return coder.value(self.predictor.max_value, lambda v: self.lookup(self.tables.cdf, v))

    def take_gradient_step(self, t: int, v: int) -> None:
        """Take step 5."""
        mass = self.lookup(self.tables.cdf, v + 1) - self.lookup(self.tables.cdf, v)
        moment = self.lookup(self.tables.moment, v) - self.lookup(self.tables.moment, v + 1)
        gradient = 512 if mass == 0 else clamp(trunc(128 * moment, mass), -128, 512)
        rate = 3 + (8 >> min(t >> 10, 4))
        gain = (gradient * rate * self.inverse_scale) >> 18
        row = self.W[self.regime]
        for i, feature in enumerate(self.features):
            low = -(2**20) if i == 0 else 0
            update = (min(feature >> 6, self.scale) * gain + 512) >> 10
            row[i] = clamp(row[i] + update, low, 2**21 - 1)

    def update(self, t: int, v: int) -> None:
        """Take step 6, and add `A[t]`, `M[t]` and `S[t]`."""
        middle = (self.edge(v) + self.edge(v + 1)) >> 1
        self.run_length = self.run_length + 1 if middle == self.previous else 0
        self.D.append(clamp_abs((middle - self.previous + 2) >> 2, 2**20 - 1))
        self.E.append(clamp_abs((middle - self.prediction + 2) >> 2, 32767))
        self.previous = middle

        lag, alpha = self.strip.lag_and_alpha(t)
        q = (4 * t - lag + 2) >> 2
        remainder = self.D[t] - self.T[t]
        self.A.append(clamp_abs(self.T[t] + ((remainder * alpha + 16) >> 5), 2**20 - 1))
        self.M.append(self.M[q] + (((abs(self.E[t]) - self.M[q]) * alpha + 16) >> 5))
        mains = clamp_abs(remainder - self.H[t], 1 << self.predictor.mains_bits)
        period = self.design.mains_period
        warmup_shift = 2 if t < 8 * period else 1 if t < 24 * period else 0
        self.S.append(self.S[t - period] + (mains << (6 - self.design.mains_shift + warmup_shift)))

    def fill_cross_series(self) -> None:
        """Fill the series that the next rank sees. Only `T` goes past the strip's end."""
        self.cross.D, self.cross.E, self.cross.T = self.D, self.E, self.T
        for t in range(self.strip.n):
            own = dot((1, 2, 1), map(abs, self.E.rising(t - 1, 3))) >> 2
            self.cross.lead_magnitude.append(
                own if self.predictor.rank == 0 else (own + self.before.lead_magnitude[t]) >> 1
            )
