"""Put a record's headers and signal files together as signals."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecgcodec.errors import SourceError, located, warn
from ecgcodec.recording import Blob, Folder, Samples, SampleSource, Segment, Signal, unit_factor
from ecgcodec_builtin.formats.wfdb.header import (
    NULL_NAME,
    Header,
    SignalLine,
    base_name,
    parse_header,
)
from ecgcodec_builtin.formats.wfdb.packing import DIFFERENCES, Integers
from ecgcodec_builtin.formats.wfdb.signal_file import SignalFile


class Piece(NamedTuple):
    """A signal's stored samples from `start` on, which are signal `number` of `file`."""

    start: int
    file: SignalFile
    number: int


@dataclass
class Channel:
    """One signal of the record, over all its segments."""

    line: SignalLine
    lines: list[SignalLine] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    stored: int = 0

    def add(self, file: SignalFile, number: int, frame: int) -> None:
        line = file.lines[number]
        length = max(file.frames - line.skew, 0) * line.per_frame
        gain = line.gain * (unit_factor(self.line.unit, line.unit) or 1)
        low, high = file.packing.low, file.packing.high
        limits = (None, 1 - 2**31, 2**31 - 1) if file.format == DIFFERENCES else (low, low, high)
        if file.too_deep:
            limits = None, -(2**31), 2**31 - 1
        self.segments.append(Segment(frame * line.per_frame, length, gain, line.baseline, *limits))
        self.lines.append(line)
        if length:
            self.pieces.append(Piece(self.stored, file, number))
        self.stored += length


class _Source(SampleSource):
    def __init__(self, channels: Sequence[Channel]) -> None:
        self._pieces = [channel.pieces for channel in channels]

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        samples = np.empty((len(channels), stop - start), np.int32)
        tables: dict[tuple[SignalFile, int, int], Integers] = {}
        for row, channel in zip(samples, channels, strict=True):
            pieces, position = self._pieces[channel], start
            index = bisect_right(pieces, start, key=lambda piece: piece.start) - 1
            while position < stop:
                origin, file, number = pieces[index]
                index += 1
                end = min(stop, pieces[index].start) if index < len(pieces) else stop
                line = file.lines[number]
                first, skip = divmod(position - origin, line.per_frame)
                key = file, first + line.skew, -((origin - end) // line.per_frame) + line.skew
                if key not in tables:
                    tables[key] = file.table(*key[1:])
                own = tables[key][:, file.columns[number] : file.columns[number + 1]]
                row[position - start : end - start] = own.reshape(-1)[skip : skip + end - position]
                position = end
        return samples


class Record:
    """A single- or multi-segment record.

    `files` has each signal file as it is first used, with the channel and the stored position
    of each of its signals.
    """

    def __init__(self, folder: Folder, name: str) -> None:
        self.headers: dict[str, Blob] = {}
        self.files: dict[str, tuple[SignalFile, list[tuple[int, int]]]] = {}
        self._folder, self._name, self._mismatch_told = folder, name, False
        self._channels: list[Channel] = []
        self._deviations: list[str] = []
        self._by_key: dict[object, int] = {}
        self.header = self._read_header(name)
        if self.header.segments:
            self._frames = self._add_segments()
        else:
            self._frames = self._add(self.header, 0, self.header.frames, by_name=False)
        if clash := self.headers.keys() & self.files.keys():
            raise SourceError(f"names {clash.pop()} as a header and as a signal file; correct it")
        if self._deviations:
            warn(f"{folder.describe(name)}: {'; '.join(dict.fromkeys(self._deviations))}")

    def signals(self) -> list[Signal]:
        source = _Source(self._channels)
        return [
            Signal(
                name=channel.line.name,
                rate=self.header.rate * channel.line.per_frame,
                segments=tuple(channel.segments)
                or (Segment(0, 0, channel.line.gain, channel.line.baseline),),
                source=source,
                channel=number,
                length=self._frames * channel.line.per_frame,
                unit=channel.line.unit,
                bits=max(line.bits for line in channel.lines or [channel.line]),
                calibrated=all(line.calibrated for line in channel.lines or [channel.line]),
            )
            for number, channel in enumerate(self._channels)
        ]

    def _locate(self, name: str) -> str:
        """Some writers put the folder that they wrote to in front of every name."""
        beside = base_name(name)
        leaves_folder = re.match(r"[/\\]|\w:", name) or ".." in re.split(r"[/\\]", name)
        if beside == name or leaves_folder or self._folder.exists(name):
            return name
        if not self._folder.exists(beside):
            return name
        self._deviations.append(f"there is no {name}, so {beside} beside the header is read")
        return beside

    def _open(self, name: str) -> Blob:
        try:
            return self._folder.open(name)
        except SourceError as error:
            if self._folder.exists(name) or name.startswith(("/", "..")):
                raise
            error.args = (f"needs {name}, which is missing; put it beside the header",)
            raise

    def _read_header(self, name: str) -> Header:
        self.headers[name] = self.headers.get(name) or self._open(name)
        with located(self._folder.describe(name)):
            header = parse_header(self.headers[name])
        self._deviations += header.deviations
        return header

    def _add_segments(self) -> int:
        # A first segment without frames is a layout: then signals are matched by name.
        by_name, frame = self.header.segments[0][1] == 0, 0
        for name, frames in self._segments():
            if name != NULL_NAME:
                file = self._locate(f"{name}.hea")
                if "/" in file:
                    raise SourceError(f"its segment {name} is in another folder; move it here")
                header = self._read_header(file)
                if header.segments or (frames and header.rate != self.header.rate):
                    raise SourceError(f"its segment {name} has segments or a rate of its own")
                self._add(header, frame, frames, by_name, describe_only=not frames)
            frame += frames
        if self.header.frames not in (0, frame):
            self._deviations.append(
                f"it states {self.header.frames:,} frames, but its segments have {frame:,}"
            )
        return frame

    def _segments(self) -> list[tuple[str, int]]:
        """Segments beyond the stated number count if they exist and the length calls for them."""
        stated, spare = self.header.segments, self.header.spare_segments
        complete = self.header.frames == sum(frames for _, frames in stated)
        missing = (
            name != NULL_NAME and not self._folder.exists(f"{name}.hea") for name, _ in spare
        )
        if spare and (complete or any(missing)):
            self._deviations.append(f"only the first {len(stated)} segments are read")
            return stated
        return stated + spare

    def _add(
        self, header: Header, frame: int, stated: int, by_name: bool, describe_only: bool = False
    ) -> int:
        """Add one header's signals at `frame`, and return the most frames that a file holds."""
        by_file: dict[str, list[tuple[SignalLine, int]]] = {}
        seen: Counter[str] = Counter()
        for position, line in enumerate(header.signals):
            seen[line.name] += 1
            channel = self._channel((line.name, seen[line.name]) if by_name else position, line)
            if line.format and not describe_only:
                by_file.setdefault(self._locate(line.file), []).append((line, channel))
        held = []
        for name, members in by_file.items():
            blob = self.files[name][0].blob if name in self.files else self._open(name)
            lines = [line for line, _ in members]
            file = SignalFile(blob, self._folder.describe(name), lines, stated, self._mismatch)
            places = [(channel, self._channels[channel].stored) for _, channel in members]
            self.files.setdefault(name, (file, places))
            for number, (_, channel) in enumerate(members):
                self._channels[channel].add(file, number, frame)
            held.append(file.frames)
        return max(held, default=stated)

    def _channel(self, identity: object, line: SignalLine) -> int:
        """A signal whose rate or kind of unit changes between segments becomes two."""
        key = identity, line.per_frame, "V" if unit_factor(line.unit, "V") else line.unit
        if key not in self._by_key:
            self._by_key[key] = len(self._channels)
            self._channels.append(Channel(line))
        return self._by_key[key]

    def _mismatch(self, what: str) -> None:
        if not self._mismatch_told:
            self._mismatch_told = True
            shown = self._folder.describe(self._name)
            warn(f"{shown}: {what} does not match its samples; both are kept as they are")
