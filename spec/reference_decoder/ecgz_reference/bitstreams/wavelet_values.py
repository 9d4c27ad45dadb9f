"""codecs/wavelet.md: zones, "Logistic mixing" and "Values"."""

from bisect import bisect_right
from dataclasses import dataclass

from ..entropy import RangeDecoder
from ..notation import Series, clamp
from ..refusal import must

Key = tuple[str, int, *tuple[int, ...]]
"""A context weight's table and indices: the page's `LEAD[d][u]` is `("LEAD", d, u)`."""


@dataclass
class Zones:
    """The zones of a plane. The ends rise, and the last zone has none."""

    anchor: list[int]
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
class ContextWeight:
    """A context weight of "Logistic mixing"."""

    logit: int = 0
    information: int = 0


class ContextWeights(dict[Key, ContextWeight]):
    """All eight tables of context weights. Each context weight is made at its first use."""

    def __missing__(self, key: Key) -> ContextWeight:
        weight = self[key] = ContextWeight()
        table, a, u = key[0], key[1], key[-1]
        if table == "ACTIVITY" and u < 4:
            weight.logit = (6 * a - 64 if u == 0 else 4 * a - 56) * 4096
        return weight


def sign(a: int) -> int:
    """Give 0 for zero, 1 for a positive and 2 for a negative number."""
    return 0 if a == 0 else 1 if a > 0 else 2


def log_bucket(a: int) -> int:
    """Give the size of a number in half octaves."""
    e = max(0, a.bit_length() - 2)
    return 2 * e + (a >> e)


class ValueReader:
    """Reads the values of bands from one section."""

    def __init__(self, stream: RangeDecoder) -> None:
        self.stream = stream
        self.weights = ContextWeights()

    def mixed(self, *keys: Key) -> int:
        """Read a bit with four context weights."""
        weights = [self.weights[key] for key in keys]
        x = clamp(sum(weight.logit for weight in weights) >> 10, -1023, 1023)
        p_unlikely = 2**22 // (((64 + abs(x) % 64) << (abs(x) >> 6)) + 64)
        p = p_unlikely if x < 0 else 65536 - p_unlikely
        result = self.stream.bit(p)
        for weight in weights:
            rate = 81920 // ((weight.information >> 16) + 6)
            weight.logit += ((result * 65536 - p) * rate + 32768) >> 16
            must(abs(weight.logit) <= 2**38, "the logit of a context weight is too large")
            if weight.information < 255 * 65536:
                weight.information += (p * (65536 - p)) >> 16
        return result

    def magnitude_bit(self, a: int, s: int, level: int, phase: int, d: int, u: int) -> int:
        """Read a bit with column `u` of the four tables for magnitudes."""
        return self.mixed(
            ("ACTIVITY", a, u), ("NEIGHBOURS", s, u), ("PHASE", level, phase, u), ("LEAD", d, u)
        )

    def band(
        self, band: Band, zones: Zones | None, parents: Series, previous_row: Series
    ) -> Series:
        """Read the values of a band."""
        level, count = band.level, len(band.positions)
        v = Series()
        recent = 0
        while (i := len(v)) < count:
            previous1, previous2 = v[i - 1], v[i - 2]
            phase = 0
            if level > 0 and zones is not None:
                t = band.positions[i]
                z = zones.at(t)
                distance = (t - zones.anchor[z]) >> max(level, 2)
                phase = 16 * zones.kind[z] + clamp(distance + 7, 0, 15)

            if (
                i % 8 == 0
                and recent < 512
                and not any([previous1, previous2, *parents.rising(i // 2, 4)])
            ):
                near = int(any(previous_row.rising(i, 8)))
                if self.magnitude_bit(log_bucket(recent), level, level, phase, near, 4) == 0:
                    v.values += [0] * min(8, count - i)
                    recent -= (recent + 3) >> 2
                    continue
                recent += 256

            parent, parent_neighbour = parents[i >> 1], parents[(i >> 1) + (1 if i % 2 else -1)]
            around = (
                6 * abs(previous1)
                + 3 * abs(previous2)
                + 3 * abs(parent)
                + 2 * abs(parent_neighbour)
            )
            activity = 2 * around + (recent >> 8)
            k = max(0, activity.bit_length() - 8)
            a = log_bucket(activity >> k) + (4 if k > 0 else 0)
            s = (
                16 * min(abs(previous1) >> k, 3)
                + 4 * min(abs(parent) >> k, 3)
                + min(abs(parent_neighbour) >> k, 3)
            )
            beside = 2 * abs(previous_row[i]) + abs(previous_row[i - 1]) + abs(previous_row[i + 1])
            d = 8 * min(log_bucket(beside >> k), 6) + min((recent >> (k + 7)).bit_length(), 7)

            m = 0
            while m < 12 and self.magnitude_bit(a, s, level, phase, d, min(m, 3)):
                m += 1
            if m == 12:
                m += abs(self.stream.field("escape"))
            for _ in range(k):
                m = 2 * min(m, 2**40) + self.stream.bit(32768)
            m = min(m, 2**40)

            family = 9 * (i % 2) + 3 * sign(parent) + sign(parent_neighbour)
            negative = m > 0 and self.mixed(
                ("PREVIOUS", level, 3 * sign(previous1) + sign(previous2)),
                ("PARENT", level, family),
                (
                    "PREVIOUS_ROW",
                    3 * sign(previous_row[i]) + (sign(previous1) * sign(previous_row[i - 1])) % 3,
                ),
                ("FAMILY", 3 * family + sign(previous1)),
            )
            v.append(-m if negative else m)
            recent += (m * 4096 - recent) >> 4
        return v
