"""formats/xml.md: the runs that write signals as text."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from itertools import cycle
from zlib import crc32

from ..notation import Samples, signed
from ..refusal import must
from . import philips
from .layout import Members, leads_of, write_items

KINDS = ("base64", "crc32", "digits", "xli")
DEFAULTS = {"leads": 1, "turn": 1, "separator": " "}


def write_run(run: Members, signals: Samples) -> bytes:
    """Write one of the "Runs"."""
    run, kind = Members(DEFAULTS | run.members), run.get("kind", str)
    signals = signals[run.integer("signal", 0, len(signals) - 1) :]
    if kind == "digits":
        text = digits(run, leads_of(run, signals))
    else:
        content = philips.chunks_of(run, signals) if kind == "xli" else items(run, signals)
        data = content + run.hexadecimal("tail")
        if kind == "crc32":
            text = str(signed(crc32(data), 32) if run.get("signed", bool) else crc32(data))
        else:
            text = "".join(in_lines(b64encode(data).decode(), "", run))
    return text.encode("utf-8", "surrogatepass")


def items(run: Members, signals: Samples) -> bytes:
    """Give the data of a run, without its tail."""
    item = run.get("item", str)
    must(item in ("<i1", "<i2", "<i4"), "a run's `item` is unknown")
    return b"".join(write_items(lead, item) for lead in leads_of(run, signals))


def digits(run: Members, leads: Samples) -> str:
    """Write a run of kind `digits`."""
    turn, first = run.integer("turn", 1), run.integer("first_sample")
    must(len(leads[0]) % turn == 0, "a run's `turn` does not divide its signals")
    count = run.integer("samples", 1, len(leads) * len(leads[0]) - first)
    tokens = []
    for position in range(first, first + count):
        rounds, within_round = divmod(position, turn * len(leads))
        tokens.append(str(leads[within_round // turn][rounds * turn + within_round % turn]))
    separator = run.get("separator", str)
    if "width" in run.members:
        must(separator == " ", "a run with a `width` has a `separator`")
        return filled(tokens, run)
    must(separator in (" ", ","), "a run's `separator` is unknown")
    return "".join(in_lines(tokens, separator, run))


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
