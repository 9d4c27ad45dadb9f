"""Lay a planned recording out as a container: blocks, measured loss, notes and source envelope."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

from ecgcodec.container.envelope import pack_envelope
from ecgcodec.container.extras import pack_extras, pack_loss
from ecgcodec.container.framing import RecordType
from ecgcodec.container.header import Flag, Header, Lead
from ecgcodec.container.notes import pack_notes
from ecgcodec.container.writer import ContainerWriter, Sink
from ecgcodec.pipeline.blas import one_blas_thread
from ecgcodec.pipeline.lossy.plan import LossPlan
from ecgcodec.pipeline.planning import Job, plan_tracks
from ecgcodec.pipeline.settings import LEVELS, Settings
from ecgcodec.pipeline.tracks import Coded, TrackCoder, write_blocks
from ecgcodec.pipeline.workers import Progress, no_progress, thread_count
from ecgcodec.recording import Envelope, LeadLoss
from ecgcodec.recording.recording import own_notes


@dataclass(frozen=True)
class Packing:
    """How envelopes and notes are packed. See `squeeze`."""

    quick: bool = False
    dictionary: bytes = b""


def write_container(
    plan: LossPlan,
    envelope: Envelope | None,
    settings: Settings,
    sink: Sink,
    packing: Packing,
    progress: Progress,
) -> None:
    """Hand a container with blocks to `sink`."""
    coders, threads = _coders(plan, settings), thread_count(settings.threads)
    write = partial(_write, plan, envelope, coders, threads, packing)
    # With an envelope, the file is verified by restoring it, which decodes every block.
    verify = settings.verify and not envelope
    # The levels hardly use BLAS, and finding it takes longer than coding a short record.
    levels_only = not any(plan.coded) and settings.codec in (None, *LEVELS)
    with nullcontext() if levels_only else one_blas_thread():
        if plan.most_bytes is not None and plan.loses:
            from ecgcodec.pipeline.lossy.ratio import share_out

            rehearse = partial(write, lambda _: None, no_progress)
            share_out(plan.most_bytes, plan.bounds, coders, rehearse, threads)
        write(sink, progress, lambda job: coders[job.track.number].encode(job, verify))


def _coders(plan: LossPlan, settings: Settings) -> list[TrackCoder]:
    tracks = plan_tracks(plan.recording.signals, plan.coded)
    coders: list[TrackCoder] = []
    for track in tracks:
        if plan.coded[track.positions[0]]:
            from ecgcodec.pipeline.lossy.coder import LossyCoder

            coders.append(LossyCoder(track, tracks, plan, settings.level))
        else:
            coders.append(TrackCoder(track, tracks, *settings.lossless_codec()))
    return coders


def _write(
    plan: LossPlan,
    envelope: Envelope | None,
    coders: Sequence[TrackCoder],
    threads: int,
    packing: Packing,
    sink: Sink,
    progress: Progress,
    encode: Callable[[Job], Coded],
) -> int:
    recording = plan.recording
    signals, notes = recording.signals, own_notes(recording)
    track_of = {i: coder.track.number for coder in coders for i in coder.track.positions}
    leads = tuple(Lead.of(signal, track_of[i]) for i, signal in enumerate(signals))
    flags = Flag.ENVELOPE * bool(envelope) | Flag.NOTES * any(notes)
    writer = ContainerWriter(sink, Header(leads, flags, pack_extras(recording)))
    losses = write_blocks(writer, coders, encode, threads, progress) if coders else {}
    if plan.loses:
        measured = [
            LeadLoss(signals[position].name, int(loss.max_error), loss.rms, loss.prd, loss.prdn)
            for position, loss in sorted(losses.items())
        ]
        writer.add(RecordType.LOSS, pack_loss(measured))
    if any(notes):
        writer.add_stream(RecordType.NOTES, pack_notes(notes), **vars(packing))
    if envelope:
        writer.add_stream(RecordType.ENVELOPE, pack_envelope(envelope), **vars(packing))
    writer.finish()
    return writer.size
