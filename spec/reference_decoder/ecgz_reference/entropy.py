"""entropy.md: the range decoder, bit models, integer models and packed integers."""

from collections import defaultdict

from .refusal import within


class BitModel:
    """The state of "Bit model"."""

    def __init__(self) -> None:
        self.probability = 2**29
        self.count = 0


BitModels = defaultdict[tuple[object, ...], BitModel]


def fresh_bit_models() -> BitModels:
    """Make arrays of fresh bit models: the spec's `up[c][i]` is `bit_models["up", c, i]`."""
    return defaultdict(BitModel)


class IntegerModel:
    """The state of "Integer model"."""

    def __init__(self) -> None:
        self.fast_mean = self.slow_mean = self.sign_context = 0
        self.bit_models = fresh_bit_models()


class RangeDecoder:
    """A range decoder on one section, with its integer models by name."""

    def __init__(self, stream: bytes) -> None:
        self.rest = iter(stream[4:])
        self.range = 2**32
        self.code = int.from_bytes(stream[:4].ljust(4, b"\0"), "big")
        self.models: dict[str, IntegerModel] = defaultdict(IntegerModel)

    def bit(self, p: int) -> int:
        """Read a bit that is 1 with probability `p / 65536`."""
        split = self.range - ((self.range * p) >> 16)
        result = int(self.code >= split)
        if result:
            self.code -= split
            self.range -= split
        else:
            self.range = split
        while self.range < 2**24:
            self.code = self.code * 256 + next(self.rest, 0)
            self.range *= 256
        return result

    def adaptive(self, bit_model: BitModel) -> int:
        """Read a bit with a bit model, and update the model."""
        result = self.bit(max(1, bit_model.probability >> 14))
        rate = 65536 // (bit_model.count + 2)
        bit_model.probability += ((result * 2**30 - bit_model.probability) * rate) >> 16
        bit_model.count = min(bit_model.count + 1, 1023)
        return result

    def integer(self, model: IntegerModel) -> int:
        """Read an integer with a model."""
        mean = (model.fast_mean + model.slow_mean) >> 1
        exponent = mean.bit_length()
        if exponent <= 9:
            c = max(0, exponent - 5)
        else:
            c = 5 + 2 * (min(exponent, 14) - 10) + ((mean >> (exponent - 2)) & 1)

        bit_models = model.bit_models
        magnitude = self.adaptive(bit_models["zero", c])
        negative = 0
        if magnitude:
            expected_length = max(1, exponent - 10)
            length = self._length(bit_models, c, expected_length)
            for position in range(length - 2, -1, -1):
                if position == length - 2:
                    bit_model = bit_models["top", c, min(max(length - expected_length + 1, 0), 3)]
                else:
                    bit_model = bit_models["low", position + 1]
                magnitude = 2 * magnitude + self.adaptive(bit_model)
            negative = self.adaptive(bit_models["sign", model.sign_context])

        model.sign_context = 3 * (model.sign_context % 3) + min(magnitude, 1) + negative
        scaled = min(magnitude, 2**48) * 1024
        model.fast_mean += (scaled - model.fast_mean) >> 2
        model.slow_mean += (scaled - model.slow_mean) >> 5
        return -magnitude if negative else magnitude

    def _length(self, bit_models: BitModels, c: int, expected_length: int) -> int:
        i = 0
        if expected_length > 1 and self.adaptive(bit_models["below", c]):
            length = expected_length - 1
            while length > 1 and self.adaptive(bit_models["down", c, min(i, 3)]):
                length, i = length - 1, i + 1
        else:
            length = expected_length
            while length < 62 and self.adaptive(bit_models["up", c, min(i, 5)]):
                length, i = length + 1, i + 1
        return length

    def field(self, name: str, low: int = -(2**62), high: int = 2**62) -> int:
        """Read an integer in a range with the model of a name, which is fresh at its first use."""
        return within(self.integer(self.models[name]), low, high, f"a value of `{name}`")

    def fields(self, name: str, count: int, low: int = -(2**62), high: int = 2**62) -> list[int]:
        """Read several integers with the model of one name."""
        return [self.field(name, low, high) for _ in range(count)]


def packed_integers(stream: bytes, count: int) -> list[int]:
    """Read "Packed integers"."""
    return RangeDecoder(stream).fields("packed", count)
