"""Share out the bytes that a ratio allows among a file's lossy blocks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ecgcodec.container.blocks import StoredBlock
from ecgcodec.pipeline.lossy.block import stored_size
from ecgcodec.pipeline.lossy.bounds import Bounds
from ecgcodec.pipeline.lossy.coder import LossyCoder
from ecgcodec.pipeline.planning import Job
from ecgcodec.pipeline.tracks import Coded, TrackCoder
from ecgcodec.pipeline.workers import ordered_map
from ecgcodec.recording import PluginId
from ecgcodec.registry import Section
from ecgcodec.toolkit.measures import Distortion

# About what a codec needs to say anything at all about a lead.
_LEAST_BYTES_A_LEAD = 12
_LARGEST_LOSS = Distortion(count=1, max_error=2**32)


def share_out(
    limit: int,
    bounds: Bounds,
    coders: Sequence[TrackCoder],
    rehearse: Callable[[Callable[[Job], Coded]], int],
    threads: int,
) -> None:
    """Set the lossy coders' allowances, so that the file has at most `limit` bytes.

    `rehearse` returns the size of the file, given how to encode a block. It is run with blank
    lossy blocks, to learn what framing, lossless tracks and the envelope take. Each block then
    gets what its error bounds need, and a share of the rest by its number of samples.
    """
    lossy = {coder.track.number: coder for coder in coders if isinstance(coder, LossyCoder)}
    jobs = [job for coder in lossy.values() for job in coder.jobs()]
    total = sum(map(_samples, jobs))

    def blank_bytes(job: Job) -> int:
        # Lengths and the index grow with the blocks, so rehearse with blocks no smaller.
        return min(math.ceil(limit * _samples(job) / total), 8 * _samples(job) + 128)

    def blank(job: Job) -> Coded:
        coder, leads = coders[job.track.number], len(job.track.signals)
        if job.track.number not in lossy:
            return coder.encode(job, verify=False)
        codec: PluginId = coder.plugin.reference
        model = job.track.number + 1 if coder.model else 0
        sections = {int(Section.RESIDUES): bytes(blank_bytes(job))}
        block = StoredBlock(
            job.track.number, job.start, job.stop - job.start, codec, model, 0, sections
        )
        return Coded(block, [_LARGEST_LOSS] * leads)

    def least(job: Job) -> float:
        if len(jobs) > 1 and replace(bounds, ratio=None):
            return stored_size(lossy[job.track.number].encode(job, verify=False).block.sections)
        return _LEAST_BYTES_A_LEAD * len(job.track.signals)

    room = limit - rehearse(blank) + sum(map(blank_bytes, jobs))
    floors = list(ordered_map(least, jobs, threads))
    spare = room - sum(floors)
    for job, floor in zip(jobs, floors, strict=True):
        share = _samples(job) / total if spare >= 0 else floor / sum(floors)
        lossy[job.track.number].allowances[job.start] = floor + spare * share


def _samples(job: Job) -> int:
    return (job.stop - job.start) * len(job.track.signals)
