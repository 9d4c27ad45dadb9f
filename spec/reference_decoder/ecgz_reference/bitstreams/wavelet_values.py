"""codecs/wavelet.md: zones, "Mixed bits" and "Values"."""

from bisect import bisect_right
from dataclasses import dataclass

from ..entropy import RangeDecoder
from ..notation import Series, clamp
from ..refusal import must

Key = tuple[str, int, *tuple[int, ...]]
"""A term's table and indices: the page's `LEAD[d][u]` is `("LEAD", d, u)`."""


@dataclass
class Zones:
    """The zones of a plane. The ends rise, and the last zone has none."""

    centre: list[int]
    kind: list[int]
    end: list[int]

    def at(self, t: int) -> int:
        """Give the zone of a position."""
        return bisect_right(self.end, t)


@dataclass
class Band:
    """A row of the table in "Bands"."""

    level: int
    positions: range
    gain: int


@dataclass
class Term:
    """A term of "Mixed bits"."""

    odds: int = 0
    seen: int = 0


class Terms(dict[Key, Term]):
    """All eight tables of terms. Each term is made at its first use."""

    def __missing__(self, key: Key) -> Term:
        term = self[key] = Term()
        table, a, u = key[0], key[1], key[-1]
        if table == "ACTIVITY" and u < 4:
            term.odds = (6 * a - 64 if u == 0 else 4 * a - 56) * 4096
        return term


def sign(a: int) -> int:
    """Give 0 for zero, 1 for a positive and 2 for a negative number."""
    return 0 if a == 0 else 1 if a > 0 else 2


def half(a: int) -> int:
    """Give the size of a number in half octaves."""
    e = max(0, a.bit_length() - 2)
    return 2 * e + (a >> e)


class ValueReader:
    """Reads the values of bands from one section."""

    def __init__(self, stream: RangeDecoder) -> None:
        self.stream = stream
        self.terms = Terms()

    def mixed(self, *keys: Key) -> int:
        """Read a bit with four terms."""
        terms = [self.terms[key] for key in keys]
        x = clamp(sum(term.odds for term in terms) >> 10, -1023, 1023)
        rarer = 2**22 // (((64 + abs(x) % 64) << (abs(x) >> 6)) + 64)
        p = rarer if x < 0 else 65536 - rarer
        result = self.stream.bit(p)
        for term in terms:
            rate = 81920 // ((term.seen >> 16) + 6)
            term.odds += ((result * 65536 - p) * rate + 32768) >> 16
            must(abs(term.odds) <= 2**38, "the odds of a term are too large")
            if term.seen < 255 * 65536:
                term.seen += (p * (65536 - p)) >> 16
        return result

    def size_bit(self, a: int, s: int, level: int, phase: int, d: int, u: int) -> int:
        """Read a bit with column `u` of the four tables for magnitudes."""
        return self.mixed(
            ("ACTIVITY", a, u), ("SHAPE", s, u), ("PHASE", level, phase, u), ("LEAD", d, u)
        )

    def band(self, band: Band, zones: Zones | None, up: Series, side: Series) -> Series:
        """Read the values of a band."""
        level, count = band.level, len(band.positions)
        v = Series()
        recent = 0
        while (i := len(v)) < count:
            last, second = v[i - 1], v[i - 2]
            phase = 0
            if level > 0 and zones is not None:
                t = band.positions[i]
                z = zones.at(t)
                distance = (t - zones.centre[z]) >> max(level, 2)
                phase = 16 * zones.kind[z] + clamp(distance + 7, 0, 15)

            if i % 8 == 0 and recent < 512 and not any([last, second, *up.rising(i // 2, 4)]):
                near = int(any(side.rising(i, 8)))
                if self.size_bit(half(recent), level, level, phase, near, 4) == 0:
                    v.values += [0] * min(8, count - i)
                    recent -= (recent + 3) >> 2
                    continue
                recent += 256

            parent, uncle = up[i >> 1], up[(i >> 1) + (1 if i % 2 else -1)]
            around = 6 * abs(last) + 3 * abs(second) + 3 * abs(parent) + 2 * abs(uncle)
            activity = 2 * around + (recent >> 8)
            k = max(0, activity.bit_length() - 8)
            a = half(activity >> k) + (4 if k > 0 else 0)
            s = 16 * min(abs(last) >> k, 3) + 4 * min(abs(parent) >> k, 3) + min(abs(uncle) >> k, 3)
            beside = 2 * abs(side[i]) + abs(side[i - 1]) + abs(side[i + 1])
            d = 8 * min(half(beside >> k), 6) + min((recent >> (k + 7)).bit_length(), 7)

            m = 0
            while m < 12 and self.size_bit(a, s, level, phase, d, min(m, 3)):
                m += 1
            if m == 12:
                m += abs(self.stream.field("escape"))
            for _ in range(k):
                m = 2 * min(m, 2**40) + self.stream.bit(32768)
            m = min(m, 2**40)

            family = 9 * (i % 2) + 3 * sign(parent) + sign(uncle)
            negative = m > 0 and self.mixed(
                ("RUN", level, 3 * sign(last) + sign(second)),
                ("PARENT", level, family),
                ("BESIDE", 3 * sign(side[i]) + (sign(last) * sign(side[i - 1])) % 3),
                ("FAMILY", 3 * family + sign(last)),
            )
            v.append(-m if negative else m)
            recent += (m * 4096 - recent) >> 4
        return v
