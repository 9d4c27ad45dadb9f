"""codecs/default.md, "Predicted leads". The series keep the page's capital letters."""

from ..notation import Series, clamp, dot, hold, trunc, wrap
from .default_coder import Coder, between, invert, locate, tables
from .default_parameters import Predictor, Strip

TAPS = [(0, 128, 0, 0), (-9, 109, 34, -6), (-10, 74, 74, -10), (-6, 34, 109, -9)]
PACE = [0, 1, 3, 6, 0, 0, 1, 1]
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
"""How many frames of `T`, `echo` and `H` are kept ready. `max` looks furthest, at `T[t+7]`."""


class Trace:
    """What a lead leaves for later ones: `D'`, `E'`, `T'` and `spread'` of "Series"."""

    def __init__(self) -> None:
        self.D, self.E, self.T, self.spread = Series(), Series(), Series(), Series()


class PredictedLead:
    """Decodes one predicted lead in one strip, after the `earlier` ones of lower rank."""

    def __init__(self, strip: Strip, predictor: Predictor, earlier: list["PredictedLead"]) -> None:
        self.strip, self.design, self.predictor = strip, strip.design, predictor
        self.edge = predictor.bins.edge
        self.tables = tables(predictor.shape)
        self.D, self.E, self.A, self.M, self.S = (Series() for _ in range(5))
        self.T, self.echo, self.H = Series(), Series(), Series()
        self.trace = Trace()
        self.before: Trace = earlier[-1].trace if earlier else Trace()
        self.errors: list[Series] = [lead.E for lead in earlier[::-1][: self.design.n_errors]]

        self.level = 64 * predictor.starts[strip.number] + 32
        self.activity = self.run = 0
        m = 64 << min(predictor.hum_bits, 16)
        self.sizes = [0, m, m, m, 0, 0, 0, 0]
        self.W = [[1024 * w for w in row] for row in FIRST_SCALE_WEIGHTS[predictor.rank > 0]]

        # What steps 1 to 3 find for the current frame.
        self.frame_class = self.centre = self.scale = self.inverse = 0
        self.inputs: list[int] = []

    def decode(self, coder: Coder) -> list[int]:
        """Give the lead's values: "Samples"."""
        values = []
        for t in range(self.strip.n):
            while len(self.T) < t + AHEAD:
                self.look_ahead(len(self.T))
            self.find_class(t)
            self.find_centre(t)
            self.find_scale(t)
            v = self.read_value(coder, t)
            if t % (1 if t < 256 else 4 if t < 8192 else 16) == 0:
                self.take_lesson(t, v)
            self.update(t, v)
            values.append(v)
        self.leave_trace()
        return values

    def look_ahead(self, t: int) -> None:
        """Add `T[t]`, `echo[t]` and `H[t]`."""
        back = 4 * t - self.strip.lag_and_share(t)[0]
        p, q = back >> 2, (back + 2) >> 2
        self.T.append((dot(TAPS[back & 3], self.A.rising(p - 1, 4)) + 64) >> 7)
        self.echo.append(dot((1, 2, 1), self.M.rising(q - 1, 3)) >> 2)
        self.H.append((self.S[t - self.design.hum_period] + 32) >> 6)

    def find_class(self, t: int) -> None:
        """Take step 1."""
        self.activity += (abs(self.D[t - 1]) + abs(self.T[t + 3]) - self.activity) >> 2
        below = sum(limit < self.activity for limit in self.predictor.limits)
        self.frame_class = 3 if self.run >= 24 else below

    def weights(self, k: int) -> list[int]:
        """Give the weights of class `k`. None at all stand for weights of 0."""
        return self.predictor.weights[k] if k <= self.predictor.splits else []

    def find_centre(self, t: int) -> None:
        """Take step 2."""
        design = self.design
        self.inputs = self.D.falling(t - 1, design.n_own)
        if self.predictor.rank > 0:
            self.inputs += [errors[t] for errors in self.errors]
            self.inputs += self.before.T.falling(t + 1, design.n_templates)
            self.inputs += self.before.D.falling(t + 1, design.n_steps)
        self.inputs += self.H.falling(t, design.n_hum)
        self.inputs += self.T.falling(t + 2, design.n_template)
        total = wrap(256 + dot(self.weights(self.frame_class), self.inputs))
        self.centre = self.level + (total >> 9)

    def find_scale(self, t: int) -> None:
        """Take step 3."""
        e = abs(self.E[t - 1])
        bend, swing = abs(self.D[t - 1] - self.D[t - 2]), abs(self.T[t + 1] - self.T[t])
        latest = [8, e, e, e, self.echo[t], self.before.spread[t], bend, swing]
        total = 0
        for i, weight in enumerate(self.W[self.frame_class]):
            self.sizes[i] += (min(latest[i], 32767) * 256 - self.sizes[i]) >> PACE[i]
            total += (self.sizes[i] >> 6) * (weight >> 10)
        scale = clamp(total >> 8, 8, 2**20)
        cut = 0 if scale < 4096 else 4 if scale < 65536 else 8
        self.scale = (scale >> cut) << cut
        self.inverse = invert(self.scale)

    def look(self, table: list[int], v: int) -> int:
        """Look up one of the lead's tables at a value's lower edge."""
        p = locate(self.edge(v) - self.centre, self.inverse)
        return table[p >> 4] if self.scale < 4096 else between(table, p)

    def read_value(self, coder: Coder, t: int) -> int:
        """Take step 4, which is the one that `max` replaces."""
        return coder.value(self.predictor.high, lambda v: self.look(self.tables.curve, v))

    def take_lesson(self, t: int, v: int) -> None:
        """Take step 5."""
        mass = self.look(self.tables.curve, v + 1) - self.look(self.tables.curve, v)
        moment = self.look(self.tables.moment, v) - self.look(self.tables.moment, v + 1)
        pull = 512 if mass == 0 else clamp(trunc(128 * moment, mass), -128, 512)
        rate = 3 + (8 >> min(t >> 10, 4))
        gain = (pull * rate * self.inverse) >> 18
        row = self.W[self.frame_class]
        for i, size in enumerate(self.sizes):
            floor = -(2**20) if i == 0 else 0
            push = (min(size >> 6, self.scale) * gain + 512) >> 10
            row[i] = clamp(row[i] + push, floor, 2**21 - 1)

    def update(self, t: int, v: int) -> None:
        """Take step 6, and add `A[t]`, `M[t]` and `S[t]`."""
        middle = (self.edge(v) + self.edge(v + 1)) >> 1
        self.run = self.run + 1 if middle == self.level else 0
        self.D.append(hold((middle - self.level + 2) >> 2, 2**20 - 1))
        self.E.append(hold((middle - self.centre + 2) >> 2, 32767))
        self.level = middle

        lag, share = self.strip.lag_and_share(t)
        q = (4 * t - lag + 2) >> 2
        miss = self.D[t] - self.T[t]
        self.A.append(hold(self.T[t] + ((miss * share + 16) >> 5), 2**20 - 1))
        self.M.append(self.M[q] + (((abs(self.E[t]) - self.M[q]) * share + 16) >> 5))
        hum = hold(miss - self.H[t], 1 << self.predictor.hum_bits)
        period = self.design.hum_period
        haste = 2 if t < 8 * period else 1 if t < 24 * period else 0
        self.S.append(self.S[t - period] + (hum << (6 - self.design.hum_rate + haste)))

    def leave_trace(self) -> None:
        """Fill the series that the next rank sees. Only `T` goes past the strip's end."""
        self.trace.D, self.trace.E, self.trace.T = self.D, self.E, self.T
        for t in range(self.strip.n):
            own = dot((1, 2, 1), map(abs, self.E.rising(t - 1, 3))) >> 2
            self.trace.spread.append(
                own if self.predictor.rank == 0 else (own + self.before.spread[t]) >> 1
            )
