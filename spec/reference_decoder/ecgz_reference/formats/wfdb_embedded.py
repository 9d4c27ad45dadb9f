"""formats/wfdb.md, "The samples of an embedded record"."""

import posixpath
import re
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

from ..header import Signal, Track
from ..refusal import Refused, must
from . import flac
from .wfdb import FLAC, PACKINGS, unpack

FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")


class Line:
    """A signal's line in a header."""

    def __init__(self, text: str) -> None:
        words = text.split(maxsplit=8)
        match = FORMAT.fullmatch(words[1])
        if match is None:
            raise ValueError(text)
        self.file = words[0]
        self.form, per_frame, skew, self.offset = map(int, match.groups("0"))
        self.null = self.form == 0 or self.file == "~"
        self.per_frame = max(per_frame, 1)
        self.skew = (2 * skew + self.per_frame) // (2 * self.per_frame)
        zero = int(words[4]) if len(words) > 4 else 0
        self.initial = int(words[5]) if len(words) > 5 else zero
        self.description = words[8] if len(words) > 8 else ""


@dataclass
class Head:
    """A header: lines of signals or, in a multi-segment record, names and lengths of segments."""

    rate: Fraction
    frames: int
    lines: list[Line]
    segments: list[tuple[str, int]]


def read_head(content: bytes) -> Head:
    """Parse a header. Its number of frames is 0 if it states none."""
    stripped = (line.strip().decode("latin-1") for line in content.splitlines())
    try:
        first, *rest = (line for line in stripped if line and not line.startswith("#"))
        name, count, *more = first.split()
        rate = Fraction(str(float(re.split("[/(]", more[0])[0]))) if more else 0
        head = Head(Fraction(rate or 250), int(more[1]) if len(more) > 1 else 0, [], [])
        if "/" in name:
            rows = [line.split() for line in rest[: int(name.split("/")[1])]]
            head.segments = [(row[0], int(row[1])) for row in rows]
        else:
            head.lines = [Line(rest[i]) for i in range(int(count))]
    except (ValueError, IndexError):
        raise Refused("damaged", "an embedded WFDB header is invalid") from None
    must(min([head.frames, *(n for _, n in head.segments)]) >= 0, "a WFDB length is negative")
    return head


def read_record(files: dict[str, bytes]) -> list[Signal]:
    """Give the signals of the record whose header is the first file."""
    first = next(iter(files))
    folder = posixpath.dirname(first)
    beside = {posixpath.relpath(name, folder or "."): content for name, content in files.items()}
    head = read_head(files[first])
    return join_segments(head, beside) if head.segments else read_segment(head, beside)


def content_of(name: str, files: dict[str, bytes]) -> bytes:
    """Give a file that a header names."""
    must(posixpath.normpath(name) in files, f"the embedded record lacks {name!r}")
    return files[posixpath.normpath(name)]


def read_segment(head: Head, files: dict[str, bytes]) -> list[Signal]:
    """Give the signals of a header with signal lines.

    A short file shortens them all, and a skewed signal ends in a gap.
    """
    columns: dict[Line, list[int]] = {}
    for name in dict.fromkeys(line.file for line in head.lines):
        columns |= read_columns([line for line in head.lines if line.file == name], files)
    lengths = [len(columns[line]) // line.per_frame for line in columns if not line.null]
    frames = min([*lengths, head.frames] if head.frames else lengths, default=0)
    signals = []
    for line in head.lines:
        samples = columns[line][line.skew * line.per_frame : frames * line.per_frame]
        tail = frames * line.per_frame - len(samples)
        track = Track("", head.rate * line.per_frame, [(0, len(samples))], tail)
        signals.append(Signal(track, samples))
    return signals


def read_columns(lines: list[Line], files: dict[str, bytes]) -> dict[Line, list[int]]:
    """Give the samples of the signals that share one file, in whole frames."""
    first = lines[0]
    if first.null:
        return {line: [] for line in lines}
    if first.form in FLAC:
        channels = flac.decode(content_of(first.file, files))
        must(len(channels) == len(lines), "a FLAC file has no channel for each of its signals")
        return {line: x[first.offset :] for line, x in zip(lines, channels, strict=True)}
    must(first.form in PACKINGS, f"an embedded signal file has the format {first.form}")
    run = unpack(first.form, content_of(first.file, files)[first.offset :])
    width = sum(line.per_frame for line in lines)
    columns = {}
    place = 0
    for line in lines:
        starts = range(place, len(run) // width * width, width)
        samples = [sample for at in starts for sample in run[at : at + line.per_frame]]
        if first.form == 8:
            samples = list(accumulate(samples, initial=line.initial))[1:]
        columns[line] = samples
        place += line.per_frame
    return columns


def join_segments(head: Head, files: dict[str, bytes]) -> list[Signal]:
    """Join segments: by description after a layout segment of length 0, else by position."""
    heads = {
        name: read_head(content_of(f"{name}.hea", files))
        for name, _ in head.segments
        if name != "~"
    }
    layout = next(iter(heads.values())).lines if heads else []
    by_description = head.segments[0][1] == 0
    joined = [Signal(Track("", head.rate * line.per_frame, []), []) for line in layout]
    for name, frames in head.segments:
        lines = heads[name].lines if name != "~" and frames else []
        found = read_segment(Head(head.rate, frames, lines, []), files)
        keys = [line.description if by_description else i for i, line in enumerate(lines)]
        unused = list(zip(keys, found, strict=True))
        for i, (line, signal) in enumerate(zip(layout, joined, strict=True)):
            key = line.description if by_description else i
            at = next((at for at, (other, _) in enumerate(unused) if other == key), None)
            samples = [] if at is None else unused.pop(at)[1].samples
            signal.samples += samples
            signal.track.spans.append((signal.track.tail, len(samples)))
            signal.track.tail = frames * line.per_frame - len(samples)
    return joined
