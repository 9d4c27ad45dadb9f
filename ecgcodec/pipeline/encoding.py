"""Encode a recording: plan its loss, choose its form, write it and verify it."""

from collections.abc import Callable
from dataclasses import replace

from ecgcodec.container import limits
from ecgcodec.container.envelope import pack_envelope
from ecgcodec.container.framing import RecordType
from ecgcodec.container.header import Flag, Header
from ecgcodec.container.reader import Container
from ecgcodec.container.writer import ContainerWriter, Sink
from ecgcodec.errors import BoundError
from ecgcodec.pipeline.layout import Packing, write_container
from ecgcodec.pipeline.lossy.plan import LossPlan, lossless_plan, plan_loss
from ecgcodec.pipeline.sealing import embed, seal
from ecgcodec.pipeline.settings import Settings
from ecgcodec.pipeline.stored import StoredFile
from ecgcodec.pipeline.workers import Progress, no_progress, part_of
from ecgcodec.recording import Blob, BytesBlob, Envelope, Recording
from ecgcodec.recording.disk import FileBlob

__all__ = ["Packing", "encode_recording", "encode_to_bytes"]

# A source this small is also tried whole, since calibration signals and tiny files gain nothing
# from a codec. It is kept whole only for a clear saving, as its samples then need its parser.
_WHOLE_SOURCE_BYTES = 1 << 22
_WHOLE_SAVING_BYTES = 150
# A ratio that leaves this many bits a sample may well be reached without loss.
_LOSSLESS_BITS = 1.5


def encode_recording(
    recording: Recording,
    settings: Settings,
    sink: Sink,
    read_back: Callable[[], Blob],
    *,
    packing: Packing | None = None,
    progress: Progress = no_progress,
) -> StoredFile | None:
    """Hand a whole .ecgz to `sink`, and return it if it was verified.

    `read_back` returns what was written.
    """
    limits.check(len(recording.signals), limits.SIGNALS, "signals")
    packing = packing or Packing(quick=settings.level == "fast")
    exact = lossless_plan(recording, settings.bounds)
    plan = exact if _fits(exact, settings, packing) else plan_loss(recording, settings)
    size = _write(plan, settings, sink, packing, progress)
    if plan.most_bytes is not None and size > plan.most_bytes:
        raise BoundError(
            f"{plan.bounds} allows {plan.most_bytes:,} bytes, but the smallest file found has "
            f"{size:,}; ask for a lower ratio, loosen the other bounds or choose another codec"
        )
    envelope, stored = _source_envelope(recording), None
    if settings.verify:
        container = Container(read_back(), "the new file", packing.dictionary)
        container.check()
        stored = StoredFile(container, threads=settings.threads)
        if envelope is not None:
            stored.verify(part_of(progress, 0.6, 1))
    for file in envelope.files if envelope else ():
        if isinstance(file.content, FileBlob):
            file.content.check_unchanged()
    return stored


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


def _source_envelope(recording: Recording) -> Envelope | None:
    return recording.envelope if recording.envelope and recording.envelope.files else None


def _fits(exact: LossPlan, settings: Settings, packing: Packing) -> bool:
    """Tell whether a ratio, with no codec or filter named, is reached without any loss."""
    if exact.most_bytes is None or settings.codec or settings.filters:
        return False
    if 8 * exact.most_bytes < _LOSSLESS_BITS * sum(s.stored for s in exact.recording.signals):
        return False
    unverified = replace(settings, verify=False)
    return _write(exact, unverified, lambda _: None, packing, no_progress) <= exact.most_bytes


def _write(
    plan: LossPlan, settings: Settings, sink: Sink, packing: Packing, progress: Progress
) -> int:
    """Write the file in the form that suits its source, and return its size."""
    size = 0

    def counted(data: bytes) -> None:
        nonlocal size
        size += len(data)
        sink(data)

    envelope = _source_envelope(plan.recording)
    if envelope is None:
        write_container(plan, None, settings, counted, packing, progress)
        return size
    exact = not plan.recording.history
    sealed = seal(plan.recording, envelope, exact, part_of(progress, 0, 0.1))
    if not sealed.reproducible and exact:
        _write_embedded(sealed, counted, packing)
    elif exact and _may_be_smaller_whole(sealed, settings):
        counted(_smaller_form(plan, sealed, settings, packing))
    else:
        writing = part_of(progress, 0.1, 0.6 if settings.verify else 1)
        write_container(plan, sealed, settings, counted, packing, writing)
    return size


def _may_be_smaller_whole(envelope: Envelope, settings: Settings) -> bool:
    first, *others = envelope.files
    small = first.content is not None and first.size <= _WHOLE_SOURCE_BYTES
    return small and not others and settings.codec is None and settings.level != "fast"


def _smaller_form(
    plan: LossPlan, envelope: Envelope, settings: Settings, packing: Packing
) -> bytes:
    pieces: list[bytes] = []
    write_container(plan, envelope, settings, pieces.append, packing, no_progress)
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
