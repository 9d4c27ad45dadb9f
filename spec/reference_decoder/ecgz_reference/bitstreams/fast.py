"""codecs/fast.md. A lead keeps its state between runs, which codecs/live.md relies on."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cache

from ..fields import Fields
from ..notation import Samples, Sections, Series, dot, unfold, wrap
from ..refusal import must, within

VERBATIM, STEPS, LEVELS = range(3)


@dataclass(frozen=True)
class Model:
    """A lead's model in "Parameters"."""

    mode: int
    regimes: int
    shift: int
    first: int
    second: int
    n0: int
    n1: int
    n2: int


def read_number(fields: Fields) -> int:
    """Read a number of "Parameters"."""
    return unfold(fields.uint(most_bytes=5, bits=32))


def read_model(fields: Fields, lead: int) -> Model:
    """Read the model of a lead."""
    byte0, byte1 = fields.take(2)
    numbers = [read_number(fields) for _ in range(3)]
    model = Model(byte0 >> 6, (byte0 >> 4) & 3, byte0 & 15, byte1 >> 4, byte1 & 15, *numbers)
    within(model.mode, VERBATIM, LEVELS, "a lead's mode")
    within(max(model.first, model.second), 0, lead, "a lead's reference")
    if model.mode == VERBATIM:
        must(byte0 == byte1 == model.n2 == 0, "a verbatim lead has a predictor")
        within(model.n1, 0, 32, "a verbatim lead's width")
    if model.mode == LEVELS:
        must(model.regimes == 0 and model.first and model.second, "a levels lead is invalid")
    return model


class Bits:
    """Reads bits, each byte from its lowest."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.position = 0

    def bits(self, n: int) -> int:
        """Take `n` bits, of which the first is the lowest."""
        byte, skipped = divmod(self.position, 8)
        self.position += n
        must(self.position <= 8 * len(self.content), "a stream of `fast` ends early")
        word = int.from_bytes(self.content[byte : (self.position + 7) // 8], "little")
        return (word >> skipped) & ((1 << n) - 1)


def make_edges() -> list[int]:
    """Give the edges of the 36 contexts of "Tables"."""
    edge = [0]
    for c in range(36):
        edge.append(min(edge[c] + 1 + edge[c] // 6, 1024))
    return edge


EDGE = make_edges()


def frequencies(c: int) -> list[int]:
    """Give the frequencies of a context's symbols, the escape last."""
    m = (EDGE[c] + EDGE[c + 1]) // 2
    q = min(25 * m + 400, 56 * m + 200) ** 2
    w = [((q * 65536) // (q + (256 * u + 128) ** 2)) ** 4 for u in range(255)]
    total = sum(w)
    alphabet = max(3, sum(5120 * weight >= total for weight in w))
    w[alphabet:] = [sum(w[alphabet:])]
    f = [max(1, (2048 * weight + total) // (2 * total)) for weight in w]
    missing = 1024 - sum(f)
    for turn in range(abs(missing)):
        f[turn % (1 + m // 16)] += 1 if missing > 0 else -1
    return f


@cache
def table(c: int) -> tuple[int, list[tuple[int, int, int]]]:
    """Give a context's escape, and the symbol, width and base of each state."""
    f = frequencies(c)
    pairs = [(s, rank) for s in range(len(f)) for rank in range(f[s])]
    pairs.sort(key=lambda pair: (((2 * pair[1] + 1) * 2**20) // f[pair[0]], pair[0]))
    states = []
    for s, rank in pairs:
        width = 11 - (f[s] + rank).bit_length()
        states.append((s, width, ((f[s] + rank) << width) - 1024))
    return len(f) - 1, states


class Stream(Bits):
    """The reader of "The stream"."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        must(content and content[0], "a stream of `fast` has no start")
        while self.bits(1) == 0:
            pass
        self.state = self.bits(10)

    def rank(self, scale: int) -> int:
        """Read the `u` of "Decoding a run"."""
        reduced, raw = scale >> 3, 0
        while reduced >= 1024:
            reduced, raw = reduced >> 1, raw + 1
        escape, states = table(bisect_right(EDGE, reduced) - 1)
        s, width, base = states[self.state]
        self.state = base + self.bits(width)
        extra = min(raw + 4 * self.bits(3) + 4, 35) if s == escape else raw
        return ((s << raw) + self.bits(extra)) % 2**32

    def finish(self) -> None:
        """Check the end of the stream."""
        must(self.state == 0, "a stream of `fast` ends in the wrong state")
        must(self.position == 8 * len(self.content), "a stream of `fast` has bits left over")


class Run:
    """The state of "Decoding a run"."""

    def __init__(self) -> None:
        self.v = Series()
        self.scale = 2048
        self.activity = 0

    def read(self, stream: Stream, prediction: int, shift: int) -> int:
        """Read the next value."""
        u = stream.rank(self.scale)
        self.scale += 32 * u - (self.scale >> 3)
        halves = wrap(prediction) >> shift
        self.activity += 8 * abs(self.v[len(self.v) - 2]) - (self.activity >> 2)
        r = unfold(u)
        value = wrap((halves >> 1) + 1 + r if halves & 1 else (halves >> 1) - r)
        self.v.append(value)
        return value


class Lead:
    """A lead's model, weights, samples `x` and steps."""

    def __init__(self, model: Model, earlier: list["Lead"]) -> None:
        self.model = model
        self.references = [earlier[-back] for back in (model.first, model.second) if back]
        self.weights: list[list[int]] = []
        self.run = Run()
        self.x: list[int] = []
        self.steps = Series()

    def add(self, sample: int) -> None:
        """Add a sample. Only a steps lead has a step at frame 0."""
        start = self.model.n0 if self.model.mode == STEPS else sample
        self.steps.append(wrap(sample - (self.x[-1] if self.x else start)))
        self.x.append(sample)

    def read_verbatim(self, residues: Fields, frames: int) -> None:
        """Read "Verbatim leads"."""
        lowest, width = self.model.n0, self.model.n1
        values = Bits(residues.take((frames * width + 7) // 8))
        for _ in range(frames):
            self.add(wrap(lowest + values.bits(width)))

    def read_steps(self, stream: Stream, frames: int) -> None:
        """Read the next frames of "A steps lead"."""
        model, run = self.model, self.run
        for t in range(len(self.x), len(self.x) + frames):
            prediction = 0
            if model.regimes:
                taps = run.v.rising(t - 10, 10)
                for reference in self.references:
                    taps += reference.steps.rising(t - 2, 4)
                regime = int(model.regimes >= 2 and run.activity > model.n1)
                regime += int(model.regimes == 3 and run.activity > model.n2)
                prediction = dot(self.weights[regime], taps)
            v = run.read(stream, prediction, model.shift)
            self.add(wrap((self.x[-1] if self.x else model.n0) + v))

    def read_levels(self, stream: Stream, frames: int) -> None:
        """Read the next frames of "A levels lead"."""
        model = self.model
        y, z = (reference.x for reference in self.references)
        for t in range(len(self.x), len(self.x) + frames):
            prediction = model.n0 * y[t] + model.n1 * z[t] + model.n2
            self.add(self.run.read(stream, prediction, model.shift))


def read_leads(fields: Fields, count: int) -> list[Lead]:
    """Read one model a lead."""
    leads: list[Lead] = []
    for lead in range(count):
        leads.append(Lead(read_model(fields, lead), leads))
    return leads


def read_weights(stream: Stream, leads: list[Lead]) -> None:
    """Read "The run of the weights"."""
    run = Run()
    for lead in leads:
        regimes = lead.model.regimes
        taps = 10 + 4 * len(lead.references)
        values = [run.read(stream, 0, 0) for _ in range(taps * regimes)]
        lead.weights = [values[regime::regimes] for regime in range(regimes)]


def read_runs(stream: Stream, leads: list[Lead], frames: int) -> None:
    """Read a run for each lead that is not verbatim, which ends the stream."""
    for lead in leads:
        if lead.model.mode == STEPS:
            lead.read_steps(stream, frames)
        elif lead.model.mode == LEVELS:
            lead.read_levels(stream, frames)
    stream.finish()


def decode(sections: Sections, count: int, frames: int) -> Samples:
    """Decode a block of `fast`."""
    parameters = Fields(sections[7], "the section of parameters")
    leads = read_leads(parameters, count)
    parameters.finish()
    residues = Fields(sections[5], "the section of residues")
    for lead in leads:
        if lead.model.mode == VERBATIM:
            lead.read_verbatim(residues, frames)
    stream = Stream(residues.rest())
    read_weights(stream, leads)
    read_runs(stream, leads, frames)
    return [lead.x for lead in leads]
