"""formats/xml.md: the runs that write a signal as text."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from itertools import cycle
from zlib import crc32

from ..notation import Samples, signed
from ..refusal import Refused, must
from .layout import Members, write_items


def write_run(run: Members, signals: Samples) -> bytes:
    """Write one of the "Runs"."""
    samples = signals[run.integer("signal", 0, len(signals) - 1)]
    if run.get("kind", str) == "base64":
        text = "".join(in_lines(b64encode(data(run, samples)).decode(), "", run))
    elif run.get("kind", str) == "crc32":
        crc = crc32(data(run, samples))
        text = str(signed(crc, 32) if run.get("signed", bool) else crc)
    else:
        first = run.integer("first_sample")
        count = run.integer("samples", 1, len(samples) - first)
        tokens = [str(sample) for sample in samples[first : first + count]]
        text = (
            filled(tokens, run) if "width" in run.members else "".join(in_lines(tokens, " ", run))
        )
    return text.encode("utf-8", "surrogatepass")


def data(run: Members, samples: list[int]) -> bytes:
    """Give the data of a run."""
    item = run.get("item", str)
    must(item in ("<i1", "<i2", "<i4"), "a run's `item` is unknown")
    try:
        return write_items(samples, item) + bytes.fromhex(run.get("tail", str))
    except ValueError:
        raise Refused("damaged", "a run's `tail` is not hexadecimal") from None


def in_lines(tokens: Sequence[str], space: str, run: Members) -> Iterator[str]:
    """Write tokens by "Lines"."""
    lines = run.list_of("lines", list)
    must(lines and all(list(map(type, pair)) == [int, str] for pair in lines), "`lines` is invalid")
    start = 0
    for count, line_break in cycle(lines):
        must(count >= 1 and len(line_break) <= 4096, "a pair in `lines` is invalid")
        yield space.join(tokens[start : start + count])
        start += count
        if start >= len(tokens):
            return
        yield line_break


def filled(tokens: list[str], run: Members) -> str:
    """Write tokens by the second form of `digits`."""
    first, width = run.integer("first", 1), run.integer("width", 1)
    lines = [" ".join(tokens[:first])]
    for token in tokens[first:]:
        if len(lines) > 1 and len(lines[-1]) + 1 + len(token) <= width:
            lines[-1] += " " + token
        else:
            lines.append(token)
    return run.get("break", str).join(lines)
