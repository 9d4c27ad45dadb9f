"""Decode one block: its codec, then the core's corrections, then its checksum."""

from ecgcodec.container.blocks import CORE_SECTIONS, StoredBlock, own_sections, sample_check
from ecgcodec.decode.corrections import Corrections
from ecgcodec.decode.interpolation import interpolate
from ecgcodec.errors import DamagedError
from ecgcodec.recording import Samples
from ecgcodec.registry import BlockShape, CodecPlugin, Sections, resolve
from ecgcodec.registry.faults import blamed_on, checked_samples


def run_decoder(plugin: CodecPlugin, sections: Sections, shape: BlockShape) -> Samples:
    """Return what a codec makes of its own sections."""
    with blamed_on(plugin):
        return checked_samples(plugin.worker.decode(own_sections(sections), shape), shape)


def decode_block(
    stored: StoredBlock, leads: int, model: Sections, decompressor: str | None = None
) -> Samples:
    """Return a block's samples, which have passed its checksum, or its points by `decompressor`."""
    plugin = resolve(CodecPlugin, stored.codec)
    shape = BlockShape(leads, stored.frames, model, stored.codec.version)
    samples = own = run_decoder(plugin, stored.sections, shape)
    if any(key in CORE_SECTIONS for key in stored.sections):
        samples = Corrections.unpack(stored.sections, leads, stored.frames).apply(own)
    if stored.check is not None and sample_check(samples) != stored.check:
        advice = "restore a backup" if plugin.portable else "decode it where it was encoded"
        raise DamagedError(f"{plugin} gives other samples than were stored; {advice}")
    if decompressor is None:
        return samples
    interpolated = interpolate(plugin, stored.sections, shape, own, decompressor)
    return samples if interpolated is None else interpolated
