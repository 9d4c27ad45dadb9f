"""formats/philips.md: the bytes of a run of kind `xli`."""

import re
import struct

from ..notation import Samples, from_bit_string
from ..refusal import must, within
from .layout import Members


def chunks_of(run: Members, signals: Samples) -> bytes:
    """Give the chunks of a run, whose first signal is `signals[0]`."""
    chunks = [Members(chunk) for chunk in run.list_of("chunks", dict)]
    s = signals[: within(len(chunks), 1, len(signals), "the number of chunks")]
    for signal in s:
        must(len(signal) == len(s[0]) >= 3, "the signals of an XLI run are too short or differ")
        must(min(signal) >= -32768 and max(signal) <= 32767, "a sample does not fit XLI")
    limbs = run.integer("limbs", 0, min(6, len(chunks)))
    return b"".join(
        write_chunk(chunk, limb_lead(k, s) if 2 <= k < limbs else s[k])
        for k, chunk in enumerate(chunks)
    )


def limb_lead(k: int, s: Samples) -> list[int]:
    """Apply row `k` of "Limb leads"."""
    predict = {
        2: lambda s0, s1, _: s1 - s0,
        3: lambda s0, s1, _: -((s0 + s1) // 2),
        4: lambda s0, _, s2: (s0 - s2) // 2,
        5: lambda _, s1, s2: (s1 + s2) // 2,
    }[k]
    return [p - sample for p, sample in zip(map(predict, *s[:3]), s[k], strict=True)]


def write_chunk(chunk: Members, x: list[int]) -> bytes:
    """Apply "Words" and "The chunk"."""
    first, *d = (2 * x[i - 1] - x[i - 2] - x[i] for i in range(2, len(x)))
    words = b"".join(struct.pack(">H", w % 65536) for w in (*x[:2], *(each + 64 for each in d)))
    last, end = chunk.hexadecimal("last"), chunk.get("end", str)
    must(len(last) in (1, 2) and re.fullmatch("[01]*", end), "a chunk's `last` or `end` is invalid")
    codes = lzw(words[0::2] + last[:1] + words[1::2] + last[1:])
    body = from_bit_string("".join(f"{code:010b}" for code in codes) + end)
    return struct.pack("<IHH", len(body), chunk.integer("code", 0, 65535), first % 65536) + body


def lzw(message: bytes) -> list[int]:
    """Give the codes of "LZW"."""
    table = {bytes([byte]): byte for byte in range(256)}
    codes = []
    string = b""
    for byte in message:
        longer = string + bytes([byte])
        if longer in table:
            string = longer
            continue
        codes.append(table[string])
        if len(table) < 1023:
            table[longer] = len(table)
        string = bytes([byte])
    return [*codes, table[string]]
