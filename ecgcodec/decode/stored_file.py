"""An open .ecgz as a recording, and as the source files that it restores."""

import copy
import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from ecgcodec.container import extras
from ecgcodec.container.envelope import parse_envelope
from ecgcodec.container.framing import RecordType, resembles_container
from ecgcodec.container.header import Extra, Flag
from ecgcodec.container.notes import parse_notes
from ecgcodec.container.reader import Container
from ecgcodec.decode.samples import DecodedSamples
from ecgcodec.decode.time_stamps import as_annotation
from ecgcodec.errors import DamagedError, located
from ecgcodec.parallel.threads import thread_count
from ecgcodec.progress import Progress, no_progress
from ecgcodec.recording import Blob, BytesBlob, Envelope, Notes, Recording, SourceFile, Step
from ecgcodec.recording.notes import FromEnvelope, Later
from ecgcodec.registry import FormatPlugin, resolve
from ecgcodec.registry.faults import blamed_on
from ecgcodec.sources.formats import ReadOptions, envelope_notes, read_source, stem_of, with_notes
from ecgcodec.sources.patches import apply_patch
from ecgcodec.storage.blobs import statuses
from ecgcodec.storage.folders import BlobFolder
from ecgcodec.storage.forks import cached_property
from ecgcodec.storage.opening import Source, open_blob

SUFFIX = ".ecgz"


class StoredFile:
    """Reads what it is asked for and no more: a window needs neither envelope nor notes."""

    def __init__(
        self, container: Container, *, threads: int | None = None, decompressor: str | None = None
    ) -> None:
        self.container, self.name = container, container.name
        self.source = DecodedSamples(container, thread_count(threads), decompressor)
        self._decompressor = decompressor
        self.embedded = bool(container.header.flags & Flag.EMBEDDED)
        self.statuses = statuses([container.blob])
        """Of the file that it lies in, which no output may replace or be more readable than."""
        self.stack: StoredFile | None = None
        """The stack that it is one record of."""

    def record(self, number: int) -> "StoredFile":
        """Return one record of a stack, which restores no source file."""
        part = copy.copy(self)
        with located(self.name):
            part.bare = part.recording = self.bare.record(number)
        part.envelope, part.name, part.stack = None, f"{self.name}/{number}", self
        return part

    @cached_property
    def envelope(self) -> Envelope | None:
        """The envelope of the source files, if there were any."""
        if not self.container.header.flags & Flag.ENVELOPE:
            return None
        with located(self.name):
            return parse_envelope(self.container.stream(RecordType.ENVELOPE))

    @cached_property
    def history(self) -> tuple[Step, ...]:
        with located(self.name):
            steps = extras.parse_history(self.container.header.extras)
            for entry in self.container.of_type(RecordType.LOSS) if steps else ():
                steps[-1] = replace(steps[-1], leads=extras.parse_loss(self.container.body(entry)))
        if steps and self._decompressor:
            steps.append(Step("loss", self._decompressor, "as decompressor, outside any bound"))
        return tuple(steps)

    @cached_property
    def bare(self) -> Recording:
        """The recording without its envelope."""
        if self.embedded:
            return self.recording.replace()
        header = self.container.header
        with located(self.name):
            recording = Recording(
                header.signals(self.source),
                name=extras.parse_name(header.extras),
                start_time=extras.parse_start_time(header.extras),
                group_starts=extras.parse_group_starts(header.extras),
                record_frames=extras.parse_record_frames(header.extras),
                history=self.history,
            )
        if header.flags & (Flag.NOTES | Flag.LIVE):
            return with_notes(recording, self._notes)
        if header.flags & Flag.ENVELOPE:
            return with_notes(recording, self._notes, FromEnvelope)
        return recording

    @cached_property
    def recording(self) -> Recording:
        """The whole recording, with its samples still in the file."""
        header = self.container.header
        if self.embedded and self.envelope is not None:
            return self._read_embedded(self.envelope)
        if header.flags & Flag.ENVELOPE:
            name = Later(lambda: self.envelope and stem_of(self.envelope.files[0].name))
            return self.bare.replace(envelope=Later(lambda: self.envelope), name=name)
        if Extra.ARRAY in header.extras:
            return self.bare.replace(
                envelope=Envelope((), (BytesBlob(header.extras[Extra.ARRAY]),))
            )
        return self.bare

    def pieces(self, file: SourceFile) -> Iterator[bytes]:
        """Yield a source file's bytes. Unless the history changed them, check them at the end."""
        digest, size = hashlib.sha256(), 0
        with located(self.name):
            for piece in self._rebuild(file):
                digest.update(piece)
                size += len(piece)
                if size > file.size and not self.history:
                    break
                yield piece
            if not self.history and (size, digest.digest()) != (file.size, file.sha256):
                raise DamagedError(f"{file.name} does not restore to its SHA-256; restore a backup")

    def verify(self, progress: Progress = no_progress) -> None:
        """Check every checksum, decode every block, and rebuild every source file."""
        self.container.check()
        self.source.progress = progress
        for file in self.envelope.files if self.envelope else ():
            for _ in self.pieces(file):
                pass
        self.source.decode_rest()
        if self.container.header.flags & Flag.NOTES:
            self._notes()
        if not self.embedded:
            _ = self.bare

    def _rebuild(self, file: SourceFile) -> Iterable[bytes]:
        envelope = self.envelope
        assert envelope is not None
        if file.content is not None and (not self.history or envelope.format is None):
            yield from file.content.chunks()
            return
        if envelope.format is None or self.embedded:
            raise DamagedError(f"the envelope lacks the bytes of {file.name}; restore a backup")
        plugin = resolve(FormatPlugin, envelope.format)
        with blamed_on(plugin):
            pieces = plugin.worker.rebuild(self.recording, envelope, file)
            yield from apply_patch(pieces, file.patch, file.size) if file.patch else pieces

    def _notes(self) -> Notes:
        with located(self.name):
            if self.container.header.flags & Flag.NOTES:
                return parse_notes(self.container.stream(RecordType.NOTES))
            if self.container.header.flags & Flag.LIVE:
                rate = self.container.header.leads[0].rate
                return Notes((), [as_annotation(stamp, rate) for stamp in self.container.stamps()])
            return envelope_notes(self.envelope) if self.envelope else Notes()

    def _read_embedded(self, envelope: Envelope) -> Recording:
        first = envelope.files[0].name
        with located(self.name):
            if envelope.format is None:
                whole = replace(envelope, reproducible=False)
                return Recording([], name=stem_of(first), envelope=whole)
            files = {file.name: envelope.verbatim(file.name) for file in envelope.files}
            plugin = resolve(FormatPlugin, envelope.format)
            reading = ReadOptions(options=_options(envelope.options))
            recording = read_source(BlobFolder(files, self.name), first, plugin, reading)
        assert recording.envelope is not None
        if {file.name for file in recording.envelope.files} == set(files):
            return recording
        # The plugin now passes over a file that was stored, and no re-encoding may drop it.
        whole = replace(envelope, reproducible=False)
        notes = partial(envelope_notes, recording.envelope)
        return with_notes(recording.replace(envelope=whole), notes, FromEnvelope)


def _options(text: str) -> dict[str, object]:
    try:
        return dict(json.loads(text or "{}"))
    except (ValueError, TypeError, RecursionError):
        raise DamagedError("the options in its envelope are malformed; restore a backup") from None


def is_container(blob: Blob, name: str) -> bool:
    return name.lower().endswith(SUFFIX) or resembles_container(blob.read(0, 16))


def open_stored(
    source: Source, *, threads: int | None = None, decompressor: str | None = None
) -> StoredFile:
    """Open what must be an .ecgz."""
    return StoredFile(Container(*open_blob(source)), threads=threads, decompressor=decompressor)
