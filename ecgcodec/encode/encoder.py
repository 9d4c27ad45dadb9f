"""The `Encoder`: a recording and settings in, a verified .ecgz out."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext

from ecgcodec.container import limits
from ecgcodec.container.envelope import pack_envelope
from ecgcodec.container.extras import pack_extras, pack_loss
from ecgcodec.container.framing import RecordType
from ecgcodec.container.header import Extra, Flag, Header, Lead
from ecgcodec.container.notes import pack_notes
from ecgcodec.container.reader import Container
from ecgcodec.container.writer import ContainerWriter, Sink
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.encode.blocks import Encoded, TrackEncoder
from ecgcodec.encode.envelope import embed, verify_rebuild
from ecgcodec.encode.lossy_blocks import LossyTrackEncoder
from ecgcodec.encode.plan import lossless_plan, make_plan
from ecgcodec.encode.ratio import RateAllocation
from ecgcodec.encode.settings import Settings
from ecgcodec.encode.tracks import Cut, in_time_order
from ecgcodec.errors import BoundError, DamagedError, OutputError
from ecgcodec.parallel.blas import one_blas_thread
from ecgcodec.parallel.threads import ordered_map, thread_count
from ecgcodec.progress import Progress, no_progress, part_of
from ecgcodec.recording import Blob, BytesBlob, Envelope, LeadLoss, Recording
from ecgcodec.recording.recording import own_notes
from ecgcodec.registry.discovery import policy
from ecgcodec.registry.faults import refuses_its_own
from ecgcodec.storage.blobs import origins
from ecgcodec.toolkit.measures import Distortion

# A ratio that leaves this many bits a sample may well be reached without loss.
_LOSSLESS_BITS = 1.5


class Encoder:
    """Encodes one recording. `quick` packs its envelope and notes as the level `fast` does."""

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        *,
        quick: bool = False,
        progress: Progress = no_progress,
    ) -> None:
        limits.check(len(recording.signals), limits.SIGNALS, "signals")
        self._settings, self._threads = settings, thread_count(settings.threads)
        self._quick = quick or settings.level == "fast"
        envelope = recording.envelope
        self._source = envelope if envelope and envelope.files else None
        self._extras = {int(Extra.ONLY_COPY): b""} if settings.only_copy else {}
        self._plan = lossless_plan(recording, settings)
        self._progress: Progress = no_progress
        if (settings.lossy or settings.lossy_codec()) and not self._reaches_ratio():
            self._plan = make_plan(recording, settings)
        self._progress = progress

    def to_bytes(self) -> bytes:
        output = io.BytesIO()
        self.write(output.write, lambda: BytesBlob(output.getvalue()))
        return output.getvalue()

    def write(self, sink: Sink, read_back: Callable[[], Blob]) -> StoredFile | None:
        """Hand a whole .ecgz to `sink`, and return what `read_back` gives, once verified."""
        size, most = self._write_file(sink), self._plan.most_bytes
        if most is not None and size > most:
            raise BoundError(
                f"{self._plan.bounds} allows {most:,} bytes, but the smallest file found has "
                f"{size:,}; ask for a lower ratio, loosen the other bounds or choose another codec"
            )
        stored = self._verify(read_back()) if self._settings.verify else None
        for origin in origins(file.content for file in self._source.files) if self._source else ():
            origin.check_unchanged()
        return stored

    def _reaches_ratio(self) -> bool:
        """Tell whether a ratio, with no codec or filter named, is reached without any loss."""
        most, signals = self._plan.most_bytes, self._plan.recording.signals
        if most is None or self._settings.codec or self._settings.filters:
            return False
        if 8 * most < _LOSSLESS_BITS * sum(signal.stored for signal in signals):
            return False
        return self._write_file(_discard) <= most

    def _write_file(self, sink: Sink) -> int:
        """Write the form that suits the source, and return its size."""
        recording, envelope = self._plan.recording, self._source
        if envelope is not None:
            envelope = verify_rebuild(recording, envelope, part_of(self._progress, 0, 0.1))
        if envelope is None or recording.history or envelope.reproducible:
            return self._write_coded(sink, envelope)
        return self._write_embedded(sink, envelope)

    def _write_coded(self, sink: Sink, envelope: Envelope | None) -> int:
        plan, tracks = self._plan, self._track_encoders()
        # With an envelope, the file is verified by restoring it, which decodes every block.
        verify = self._settings.verify and not envelope
        # Finding BLAS takes longer than a level takes to code a short record.
        levels_only = all(encoder.plugin.id in policy().LEVELS.values() for encoder in tracks)
        with nullcontext() if levels_only else one_blas_thread():
            if plan.most_bytes is not None and plan.loses:
                rates = RateAllocation(plan.most_bytes, plan.bounds, tracks)
                blanks = ordered_map(rates.placeholder, _cuts(tracks), self._threads)
                rates.allocate(self._lay_out(_discard, tracks, blanks, envelope), self._threads)
            return self._lay_out(sink, tracks, self._blocks(tracks, verify), envelope)

    def _track_encoders(self) -> list[TrackEncoder]:
        return [
            LossyTrackEncoder(self._plan, track)
            if track.lossy
            else TrackEncoder(self._plan, track, self._settings.lossless_codec())
            for track in self._plan.tracks
        ]

    def _blocks(self, tracks: Sequence[TrackEncoder], verify: bool) -> Iterator[Encoded]:
        """Yield the blocks of all tracks in time order, encoded on threads."""
        total, done = sum(encoder.track.signals[0].stored for encoder in tracks), 0
        progress = self._progress
        if self._source:
            progress = part_of(progress, 0.1, 0.6 if self._settings.verify else 1)
        for encoded in ordered_map(
            lambda cut: tracks[cut.track.number].encode(cut, verify), _cuts(tracks), self._threads
        ):
            yield encoded
            done += encoded.block.frames
            progress(done / total)

    def _lay_out(
        self,
        sink: Sink,
        tracks: Sequence[TrackEncoder],
        blocks: Iterable[Encoded],
        envelope: Envelope | None,
    ) -> int:
        """Write the header, models, blocks, measured loss, notes and envelope."""
        recording = self._plan.recording
        signals, notes = recording.signals, own_notes(recording)
        track_of = {i: track.number for track in self._plan.tracks for i in track.positions}
        leads = tuple(Lead.of(signal, track_of[i]) for i, signal in enumerate(signals))
        flags = Flag.ENVELOPE * bool(envelope) | Flag.NOTES * any(notes)
        writer = ContainerWriter(sink, Header(leads, flags, pack_extras(recording) | self._extras))
        for encoder in tracks:
            if encoder.model:
                writer.add_model(encoder.track.number + 1, encoder.model)
        losses: dict[int, Distortion] = {}
        for block, errors in blocks:
            writer.add_block(block)
            for position, error in zip(tracks[block.track].track.positions, errors, strict=False):
                losses[position] = losses[position] + error if position in losses else error
        if self._plan.loses:
            measured = [
                LeadLoss(signals[position].name, int(loss.max_error), loss.rms, loss.prd, loss.prdn)
                for position, loss in sorted(losses.items())
            ]
            writer.record(RecordType.LOSS, pack_loss(measured))
        if any(notes):
            writer.add_stream(RecordType.NOTES, pack_notes(notes), quick=self._quick)
        if envelope:
            writer.add_stream(RecordType.ENVELOPE, pack_envelope(envelope), quick=self._quick)
        writer.finish()
        return writer.size

    def _write_embedded(self, sink: Sink, envelope: Envelope) -> int:
        writer = ContainerWriter(sink, Header((), Flag.ENVELOPE | Flag.EMBEDDED, self._extras))
        writer.add_stream(RecordType.ENVELOPE, pack_envelope(embed(envelope)), quick=self._quick)
        writer.finish()
        return writer.size

    def _verify(self, written: Blob) -> StoredFile:
        try:
            container = Container(written, "the new file")
            container.check()
        except DamagedError as error:
            raise OutputError("the new file reads back wrongly; check the disk") from error
        stored = StoredFile(container, threads=self._threads)
        try:
            if self._source:
                stored.verify(part_of(self._progress, 0.6, 1))
        except DamagedError as error:
            raise refuses_its_own("the codec or the format", error) from error
        return stored


def _discard(data: bytes) -> None:
    """The sink of a dry run."""


def _cuts(tracks: Sequence[TrackEncoder]) -> Iterator[Cut]:
    return in_time_order([encoder.cuts() for encoder in tracks])
