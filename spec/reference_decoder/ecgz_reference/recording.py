"""format.md as a whole: from the bytes of a file to its samples and its source files."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from . import blocks, formats, live
from .fields import Fields
from .framing import Record, Type, check_index, read_records
from .header import Flag, Header, Signal, read_header, read_losses
from .refusal import Refused, must
from .streams import Envelope, check_notes, join_chunks, read_envelope


@dataclass
class Recording:
    """A decoded file."""

    header: Header
    coded: list[Signal]
    """The signals that the blocks hold: none in an embedded file."""
    envelope: Envelope | None

    @cached_property
    def timed_signals(self) -> list[Signal]:
        """The signals with their tracks. An embedded source is parsed here, and may be refused."""
        if self.envelope is not None and Flag.EMBEDDED in self.header.flags:
            return formats.embedded_signals(self.envelope)
        return self.coded

    @property
    def signals(self) -> list[list[int]]:
        """The stored samples, a list a signal, with the gaps left out."""
        return [signal.samples for signal in self.timed_signals]

    def elements(self) -> list[list[float]]:
        """Give the columns of the array that the file holds."""
        layout = self.header.array
        if layout is None:
            raise Refused("missing", "the file holds no array")
        return [layout.elements(column, samples) for column, samples in enumerate(self.signals)]

    def restore(self) -> dict[str, bytes]:
        """Give the source files by name.

        Without a history they are checked against their SHA-256. With one they are rebuilt around
        the changed samples and get no notice of that. Verbatim files stay as they are, a WFDB
        header's checksums too.
        """
        if self.envelope is None:
            raise Refused("missing", "the file has no source envelope to restore from")
        samples = [signal.samples for signal in self.coded]
        rebuilt = iter(formats.rebuild(self.envelope, samples, self.header.changed))
        files = {}
        for file in self.envelope.files:
            if file.content is not None:
                files[file.name] = file.content
            elif self.header.changed:
                files[file.name] = next(rebuilt)
            else:
                files[file.name] = file.patched(next(rebuilt))
                file.check(files[file.name])
        return files


def decode(data: bytes) -> Recording:
    """Check a whole file and decode all its blocks, or raise `Refused`."""
    records = read_records(bytes(data))
    header = read_header(records[0].body)
    by_type: dict[int, list[Record]] = defaultdict(list)
    for record in records:
        by_type[record.type].append(record)

    models = blocks.check_models(by_type[Type.MODEL])
    check_loss(header, by_type[Type.LOSS])
    if notes := join_chunks(by_type[Type.NOTES], Flag.NOTES in header.flags, "the notes"):
        check_notes(notes)
    envelope = None
    if stream := join_chunks(by_type[Type.ENVELOPE], Flag.ENVELOPE in header.flags, "the envelope"):
        envelope = read_envelope(stream, Flag.EMBEDDED in header.flags)
        for file in envelope.files:
            if file.content is not None and not header.changed:
                file.check(file.content)

    if Flag.LIVE in header.flags:
        must(not by_type[Type.BLOCK], "a live file has an ordinary block")
        tracks = [live.decode_track(header, by_type[Type.LIVE])]
    else:
        must(not by_type[Type.LIVE], "a file that is not live has a live block")
        tracks = blocks.decode_tracks(header, by_type[Type.BLOCK], models)
    check_index(records)

    leads = [iter(track) for track in tracks]
    signals = [Signal(header.tracks[track], next(leads[track])) for track in header.track_of]
    return Recording(header, signals, envelope)


def check_loss(header: Header, records: list[Record]) -> None:
    """Check the loss record of "History", if there is one."""
    must(len(records) <= 1, "the file has several loss records")
    for record in records:
        must(Flag.LIVE not in header.flags, "a live file has a loss record")
        if header.changed:
            fields = Fields(record.body, "the loss record")
            read_losses(fields)
            fields.finish()
