"""One block through its codec, in either direction, with the checks that hold it to its word."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ecgcodec.container.blocks import StoredBlock, sample_check
from ecgcodec.errors import BrokenPluginError, DamagedError, EcgCodecError, InputError, LimitError
from ecgcodec.pipeline.planning import Job
from ecgcodec.recording import Samples, Signal, read_stored, unit_factor
from ecgcodec.registry import Block, BlockShape, CodecPlugin, Plugin, Sections, resolve

CORE_SECTIONS = range(32, 64)


@contextmanager
def blamed_on(plugin: Plugin[Any]) -> Iterator[None]:
    """Turn what a plugin should never raise into an error that names it."""
    try:
        yield
    except (EcgCodecError, Warning):  # A warning is raised where the user made warnings errors.
        raise
    except MemoryError:
        raise LimitError(f"{plugin} ran out of memory; use fewer threads") from None
    except Exception as error:
        raise BrokenPluginError(
            f"{plugin} failed ({type(error).__name__}: {error}); "
            f"report it to the makers of {plugin.distribution!r}"
        ) from error


def counts_per_mv(signal: Signal) -> float | None:
    """Return the gain of a signal's first segment per millivolt, where it is known."""
    factor = unit_factor("mV", signal.unit) if signal.calibrated else None
    return None if factor is None else abs(signal.segments[0].gain) * factor


def read_block(job: Job, model: Sections) -> Block:
    """Read a job's samples from their source."""
    signals = job.track.signals
    samples = read_stored(signals, job.start, job.stop)
    if samples.dtype != np.int32 or samples.shape != (len(signals), job.stop - job.start):
        raise InputError(f"the source of {signals[0].name!r} gave {samples.dtype} {samples.shape}")
    gains = [counts_per_mv(signal) for signal in signals]
    return Block(np.ascontiguousarray(samples), signals[0].fs, gains, model)


def checked_sections(sections: Sections, plugin: CodecPlugin) -> dict[int, bytes]:
    """Return a codec's sections as the container will give them back."""
    for key, data in sections.items():
        if not 0 < key < 256 or key in CORE_SECTIONS or not isinstance(data, bytes | bytearray):
            raise BrokenPluginError(f"{plugin} must give bytes under ids 1 to 31 or 64 to 255")
    return {int(key): bytes(data) for key, data in sections.items() if data}


def encode_exactly(
    job: Job, block: Block, plugin: CodecPlugin, options: Any, verify: bool
) -> StoredBlock:
    """Encode a block without loss. `verify` decodes it and compares every sample."""
    check = sample_check(block.samples)
    with blamed_on(plugin):
        sections = checked_sections(plugin.worker.encode(block, options), plugin)
    model = job.track.number + 1 if block.model else 0
    frames = job.stop - job.start
    stored = StoredBlock(
        job.track.number, job.start, frames, plugin.reference, model, check, sections
    )
    if verify:
        verify_block(stored, block.samples, block.model, plugin)
    return stored


def verify_block(
    stored: StoredBlock, expected: Samples, model: Sections, plugin: CodecPlugin
) -> None:
    """Decode a block as a reader will, and compare every sample."""
    try:
        same = np.array_equal(decode_block(stored, len(expected), model), expected)
    except DamagedError:
        same = False
    if not same:
        raise BrokenPluginError(
            f"{plugin} does not give back frames {stored.start} to {stored.start + stored.frames} "
            "as they were; nothing was stored, so choose another codec"
        )


def own_sections(sections: Sections) -> Sections:
    """Return the sections that are a codec's, and not the core's."""
    return {key: data for key, data in sections.items() if key not in CORE_SECTIONS}


def run_decoder(plugin: CodecPlugin, sections: Sections, shape: BlockShape) -> Samples:
    """Return what a codec makes of its own sections."""
    with blamed_on(plugin):
        return checked_samples(plugin.worker.decode(own_sections(sections), shape), shape)


def checked_samples(samples: Samples, shape: BlockShape) -> Samples:
    """Refuse what a codec returns unless it is the block's int32 (leads, frames)."""
    if samples.dtype != np.int32 or samples.shape != (shape.leads, shape.frames):
        raise TypeError(f"it decoded {samples.dtype} {samples.shape}")
    return samples


def decode_block(
    stored: StoredBlock, leads: int, model: Sections, decompressor: str | None = None
) -> Samples:
    """Return a block's samples, which have passed its checksum, or its points by `decompressor`."""
    plugin = resolve(CodecPlugin, stored.codec)
    shape = BlockShape(leads, stored.frames, model, stored.codec.version)
    samples = own = run_decoder(plugin, stored.sections, shape)
    if any(key in CORE_SECTIONS for key in stored.sections):
        from ecgcodec.pipeline.lossy.sections import Amendments

        samples = Amendments.unpack(stored.sections, leads, stored.frames).apply(own)
    if stored.check is not None and sample_check(samples) != stored.check:
        advice = "restore a backup" if plugin.portable else "decode it where it was encoded"
        raise DamagedError(f"{plugin} gives other samples than were stored; {advice}")
    if decompressor is None:
        return samples
    from ecgcodec.pipeline.lossy.redrawing import redraw

    redrawn = redraw(plugin, stored.sections, shape, own, decompressor)
    return samples if redrawn is None else redrawn
