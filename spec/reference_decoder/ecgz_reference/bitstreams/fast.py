"""codecs/fast.md. A lead keeps its state between sequences, which codecs/live.md relies on."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cache

from ..fields import Fields
from ..notation import Samples, Sections, Series, dot, unzigzag, wrap
from ..refusal import must, within

VERBATIM, DIFFERENCE, DERIVED = range(3)


@dataclass(frozen=True)
class Predictor:
    """A lead's predictor in "Parameters"."""

    mode: int
    regimes: int
    shift: int
    reference1: int
    reference2: int
    n0: int
    n1: int
    n2: int


def read_number(fields: Fields) -> int:
    """Read a number of "Parameters"."""
    return unzigzag(fields.uint(most_bytes=5, bits=32))


def read_predictor(fields: Fields, lead: int) -> Predictor:
    """Read the predictor of a lead."""
    byte0, byte1 = fields.take(2)
    numbers = [read_number(fields) for _ in range(3)]
    predictor = Predictor(
        byte0 >> 6, (byte0 >> 4) & 3, byte0 & 15, byte1 >> 4, byte1 & 15, *numbers
    )
    within(predictor.mode, VERBATIM, DERIVED, "a lead's mode")
    within(max(predictor.reference1, predictor.reference2), 0, lead, "a lead's reference")
    if predictor.mode == VERBATIM:
        must(byte0 == byte1 == predictor.n2 == 0, "a verbatim lead has a predictor")
        within(predictor.n1, 0, 32, "a verbatim lead's width")
    if predictor.mode == DERIVED:
        must(
            predictor.regimes == 0 and predictor.reference1 and predictor.reference2,
            "a derived lead is invalid",
        )
    return predictor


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
    pairs = [(s, occurrence) for s in range(len(f)) for occurrence in range(f[s])]
    pairs.sort(key=lambda pair: (((2 * pair[1] + 1) * 2**20) // f[pair[0]], pair[0]))
    states = []
    for s, occurrence in pairs:
        width = 11 - (f[s] + occurrence).bit_length()
        states.append((s, width, ((f[s] + occurrence) << width) - 1024))
    return len(f) - 1, states


class Stream(Bits):
    """The reader of "The stream"."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        must(content and content[0], "a stream of `fast` has no start")
        while self.bits(1) == 0:
            pass
        self.state = self.bits(10)

    def zigzagged(self, scale: int) -> int:
        """Read the `u` of "Decoding a sequence"."""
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


class Sequence:
    """The state of "Decoding a sequence"."""

    def __init__(self) -> None:
        self.v = Series()
        self.scale = 2048
        self.activity = 0

    def read(self, stream: Stream, prediction: int, shift: int) -> int:
        """Read the next value."""
        u = stream.zigzagged(self.scale)
        self.scale += 32 * u - (self.scale >> 3)
        half_prediction = wrap(prediction) >> shift
        self.activity += 8 * abs(self.v[len(self.v) - 2]) - (self.activity >> 2)
        r = unzigzag(u)
        value = wrap(
            (half_prediction >> 1) + 1 + r if half_prediction & 1 else (half_prediction >> 1) - r
        )
        self.v.append(value)
        return value


class Lead:
    """A lead's predictor, weights, samples `x` and differences."""

    def __init__(self, predictor: Predictor, earlier: list["Lead"]) -> None:
        self.predictor = predictor
        self.references = [
            earlier[-back] for back in (predictor.reference1, predictor.reference2) if back
        ]
        self.weights: list[list[int]] = []
        self.sequence = Sequence()
        self.x: list[int] = []
        self.differences = Series()

    def add(self, sample: int) -> None:
        """Add a sample. Only a difference lead has a difference at frame 0."""
        start = self.predictor.n0 if self.predictor.mode == DIFFERENCE else sample
        self.differences.append(wrap(sample - (self.x[-1] if self.x else start)))
        self.x.append(sample)

    def read_verbatim(self, residuals: Fields, frames: int) -> None:
        """Read "Verbatim leads"."""
        lowest, width = self.predictor.n0, self.predictor.n1
        values = Bits(residuals.take((frames * width + 7) // 8))
        for _ in range(frames):
            self.add(wrap(lowest + values.bits(width)))

    def read_differences(self, stream: Stream, frames: int) -> None:
        """Read the next frames of "A difference lead"."""
        predictor, sequence = self.predictor, self.sequence
        for t in range(len(self.x), len(self.x) + frames):
            prediction = 0
            if predictor.regimes:
                taps = sequence.v.rising(t - 10, 10)
                for reference in self.references:
                    taps += reference.differences.rising(t - 2, 4)
                regime = int(predictor.regimes >= 2 and sequence.activity > predictor.n1)
                regime += int(predictor.regimes == 3 and sequence.activity > predictor.n2)
                prediction = dot(self.weights[regime], taps)
            v = sequence.read(stream, prediction, predictor.shift)
            self.add(wrap((self.x[-1] if self.x else predictor.n0) + v))

    def read_derived(self, stream: Stream, frames: int) -> None:
        """Read the next frames of "A derived lead"."""
        predictor = self.predictor
        y, z = (reference.x for reference in self.references)
        for t in range(len(self.x), len(self.x) + frames):
            prediction = predictor.n0 * y[t] + predictor.n1 * z[t] + predictor.n2
            self.add(self.sequence.read(stream, prediction, predictor.shift))


def read_leads(fields: Fields, count: int) -> list[Lead]:
    """Read one predictor for each lead."""
    leads: list[Lead] = []
    for lead in range(count):
        leads.append(Lead(read_predictor(fields, lead), leads))
    return leads


def read_weights(stream: Stream, leads: list[Lead]) -> None:
    """Read "The sequence of the weights"."""
    sequence = Sequence()
    for lead in leads:
        regimes = lead.predictor.regimes
        taps = 10 + 4 * len(lead.references)
        values = [sequence.read(stream, 0, 0) for _ in range(taps * regimes)]
        lead.weights = [values[regime::regimes] for regime in range(regimes)]


def read_sequences(stream: Stream, leads: list[Lead], frames: int) -> None:
    """Read a sequence for each lead that is not verbatim, which ends the stream."""
    for lead in leads:
        if lead.predictor.mode == DIFFERENCE:
            lead.read_differences(stream, frames)
        elif lead.predictor.mode == DERIVED:
            lead.read_derived(stream, frames)
    stream.finish()


def decode(sections: Sections, count: int, frames: int) -> Samples:
    """Decode a block of `fast`."""
    parameters = Fields(sections[7], "the section of parameters")
    leads = read_leads(parameters, count)
    parameters.finish()
    residuals = Fields(sections[5], "the section of residuals")
    for lead in leads:
        if lead.predictor.mode == VERBATIM:
            lead.read_verbatim(residuals, frames)
    stream = Stream(residuals.rest())
    read_weights(stream, leads)
    read_sequences(stream, leads, frames)
    return [lead.x for lead in leads]
