"""Write a recording as a container: blocks first, then its notes and its source envelope."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ecgcodec.container import limits
from ecgcodec.container.blocks import StoredBlock
from ecgcodec.container.envelope import pack_envelope
from ecgcodec.container.extras import pack_extras
from ecgcodec.container.framing import RecordType
from ecgcodec.container.header import Flag, Header, Lead
from ecgcodec.container.notes import pack_notes
from ecgcodec.container.reader import Container
from ecgcodec.container.writer import ContainerWriter, Sink
from ecgcodec.pipeline import planning
from ecgcodec.pipeline.blocks import blamed_on, checked_sections, encode_exactly, read_block
from ecgcodec.pipeline.planning import Job, Track
from ecgcodec.pipeline.sealing import embed, seal
from ecgcodec.pipeline.settings import Settings
from ecgcodec.pipeline.stored import StoredFile
from ecgcodec.pipeline.workers import Progress, no_progress, ordered_map, part_of, thread_count
from ecgcodec.recording import Blob, BytesBlob, Envelope, Recording
from ecgcodec.recording.disk import FileBlob
from ecgcodec.recording.recording import own_notes
from ecgcodec.registry import Codec, Sections

# A source this small is also tried whole, since calibration signals and tiny files gain nothing
# from a codec. It is kept whole only for a clear saving, as its samples then need its parser.
_WHOLE_SOURCE_BYTES = 1 << 22
_WHOLE_SAVING_BYTES = 150


@dataclass(frozen=True)
class Packing:
    """How envelopes and notes are packed. See `squeeze`."""

    quick: bool = False
    dictionary: bytes = b""


def encode_recording(
    recording: Recording,
    settings: Settings,
    sink: Sink,
    read_back: Callable[[], Blob],
    *,
    packing: Packing | None = None,
    progress: Progress = no_progress,
) -> None:
    """Hand a whole .ecgz to `sink`. `read_back` returns what was written, for verification."""
    limits.check(len(recording.signals), limits.SIGNALS, "signals")
    packing = packing or Packing(quick=settings.level == "fast")
    envelope = recording.envelope if recording.envelope and recording.envelope.files else None
    if envelope is None:
        _write(recording, None, settings, sink, packing, progress)
    else:
        exact = not recording.history and not settings.lossy
        sealed = seal(recording, envelope, exact, part_of(progress, 0, 0.1))
        writing = part_of(progress, 0.1, 0.6 if settings.verify else 1)
        if not sealed.reproducible and exact:
            _write_embedded(sealed, sink, packing)
        elif exact and _may_be_smaller_whole(sealed, settings):
            sink(_smaller_form(recording, sealed, settings, packing))
        else:
            _write(recording, sealed, settings, sink, packing, writing)
    if settings.verify:
        container = Container(read_back(), "the new file", packing.dictionary)
        container.check()
        if envelope is not None:
            StoredFile(container, threads=settings.threads).verify(part_of(progress, 0.6, 1))
    for file in envelope.files if envelope else ():
        if isinstance(file.content, FileBlob):
            file.content.check_unchanged()


def encode_to_bytes(
    recording: Recording, settings: Settings, packing: Packing | None = None
) -> bytes:
    """Return a whole .ecgz."""
    pieces: list[bytes] = []

    def joined() -> bytes:
        pieces[:] = [b"".join(pieces)]
        return pieces[0]

    encode_recording(
        recording, settings, pieces.append, lambda: BytesBlob(joined()), packing=packing
    )
    return joined()


def _may_be_smaller_whole(envelope: Envelope, settings: Settings) -> bool:
    first, *others = envelope.files
    small = first.content is not None and first.size <= _WHOLE_SOURCE_BYTES
    return small and not others and settings.codec is None and settings.level != "fast"


def _smaller_form(
    recording: Recording, envelope: Envelope, settings: Settings, packing: Packing
) -> bytes:
    pieces: list[bytes] = []
    _write(recording, envelope, settings, pieces.append, packing, no_progress)
    coded = b"".join(pieces)
    # Deflate is the cheap probe: the slower methods seldom reach a third of its size.
    for trial, margin in ((Packing(True, packing.dictionary), 3), (packing, 1)):
        pieces.clear()
        _write_embedded(envelope, pieces.append, trial)
        if sum(map(len, pieces)) > margin * (len(coded) - _WHOLE_SAVING_BYTES):
            return coded
    return b"".join(pieces)


def _write_embedded(envelope: Envelope, sink: Sink, packing: Packing) -> None:
    writer = ContainerWriter(sink, Header(flags=Flag.ENVELOPE | Flag.EMBEDDED))
    writer.add_stream(RecordType.ENVELOPE, pack_envelope(embed(envelope)), **vars(packing))
    writer.finish()


def _write(
    recording: Recording,
    envelope: Envelope | None,
    settings: Settings,
    sink: Sink,
    packing: Packing,
    progress: Progress,
) -> None:
    notes = own_notes(recording)
    tracks = planning.plan_tracks(recording.signals)
    track_of = {position: track.number for track in tracks for position in track.positions}
    leads = tuple(Lead.of(signal, track_of[i]) for i, signal in enumerate(recording.signals))
    flags = Flag.ENVELOPE * bool(envelope) | Flag.NOTES * any(notes)
    writer = ContainerWriter(sink, Header(leads, flags, pack_extras(recording)))
    if tracks:
        # With an envelope, the file is verified by restoring it, which decodes every block.
        _write_blocks(writer, tracks, settings, settings.verify and not envelope, progress)
    if any(notes):
        writer.add_stream(RecordType.NOTES, pack_notes(notes), **vars(packing))
    if envelope:
        writer.add_stream(RecordType.ENVELOPE, pack_envelope(envelope), **vars(packing))
    writer.finish()


def _write_blocks(
    writer: ContainerWriter,
    tracks: Sequence[Track],
    settings: Settings,
    verify: bool,
    progress: Progress,
) -> None:
    plugin, options = settings.lossless_codec()
    frames = [planning.block_frames(track, tracks, plugin.block_seconds) for track in tracks]
    models: list[Sections] = [{} for _ in tracks]
    if type(plugin.worker).train is not Codec.train:
        for track in tracks:
            if first := next(planning.track_jobs(track, frames[track.number]), None):
                with blamed_on(plugin):
                    model = plugin.worker.train(read_block(first, {}), options)
                    models[track.number] = checked_sections(model, plugin)
            if models[track.number]:
                writer.add_model(track.number + 1, models[track.number])

    def encode(job: Job) -> StoredBlock:
        block = read_block(job, models[job.track.number])
        return encode_exactly(job, block, plugin, options, verify)

    jobs = planning.in_time_order([planning.track_jobs(t, frames[t.number]) for t in tracks])
    total, done = sum(track.signals[0].stored for track in tracks), 0
    for stored in ordered_map(encode, jobs, thread_count(settings.threads)):
        writer.add_block(stored)
        done += stored.frames
        progress(done / total)
