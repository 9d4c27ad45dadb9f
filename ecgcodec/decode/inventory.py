"""What an .ecgz holds and where its bytes go, as plain values. It needs no codec."""

from collections import Counter
from contextlib import suppress
from dataclasses import asdict
from math import isfinite
from typing import Any

from ecgcodec.container.blocks import CORE_SECTIONS, StoredBlock, parse_block, parse_model
from ecgcodec.container.framing import RecordType
from ecgcodec.container.live import parse_live
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import EcgCodecError, MissingPluginError, located
from ecgcodec.recording import PluginId, Recording, Signal, Step
from ecgcodec.registry import BlockShape, CodecPlugin, FormatPlugin, Section, resolve
from ecgcodec.registry.faults import blamed_on

_SECTION_NAMES = {int(section): section.name.lower().replace("_", " ") for section in Section}
_SECTION_NAMES |= dict.fromkeys(CORE_SECTIONS, "corrections")
_RECORD_NAMES: dict[int, str] = {
    RecordType.HEADER: "header",
    RecordType.ENVELOPE: "source envelope",
    RecordType.NOTES: "notes",
    RecordType.LOSS: "measured loss",
    RecordType.INDEX: "index",
}


def inventory(stored: StoredFile, identifying: bool = False) -> dict[str, Any]:
    """Describe a file, having checked all its checksums. What could name a person is optional."""
    container, envelope = stored.container, stored.envelope
    container.check()
    recording, size = stored.recording, container.blob.size
    whole = (stored.stack or stored).recording
    samples = sum(signal.stored for signal in whole.signals)
    bits = sum(signal.stored * signal.bits for signal in whole.signals)
    with located(stored.name):
        sections, codecs, counts = _contents(stored)
    if counts.get("network_bytes"):
        network_bits = counts["network_samples"] * bits / samples
        counts["network_ratio"] = network_bits / (8 * counts["network_bytes"])
    source = envelope.format if envelope else None
    facts = {
        "file": stored.name,
        "bytes": size,
        "version": "{}.{}".format(*container.version),
        "format": _plugin_name(FormatPlugin, source) if source else None,
        "lossless": not stored.history,
        "duration": recording.duration,
        "samples": sum(signal.stored for signal in recording.signals),
        "bits_per_sample": 8 * size / samples if samples else None,
        "ratio": bits / (8 * size) if samples else None,
        "signals": [_signal(signal) for signal in recording.signals],
        "history": [_step(step) for step in stored.history],
        "blocks": codecs.total(),
        "codecs": {_plugin_name(CodecPlugin, codec): count for codec, count in codecs.items()},
        "codec_counts": counts,
        "sections": dict(sections.most_common()) | {"framing": size - sections.total()},
        "source_files": [
            {"name": file.name, "bytes": file.size, "sha256": file.sha256.hex()}
            for file in (envelope.files if envelope else ())
        ],
    }
    if whole.record_frames:
        each = whole.record(0).duration
        facts["stack"] = {
            "records": whole.record_count,
            "duration": each,
            "whole": not stored.stack,
        }
    if len(recording.groups) > 1:
        facts["groups"] = [_group(recording, name, identifying) for name in recording.groups]
    if identifying:
        start = recording.start_time
        facts |= {"start_time": start and start.isoformat(), "comments": list(recording.comments)}
    return facts


def _contents(stored: StoredFile) -> tuple[Counter[str], Counter[PluginId], dict[str, float]]:
    sizes: Counter[str] = Counter()
    codecs: Counter[PluginId] = Counter()
    counts: dict[str, float] = {}
    for record in stored.container.records():
        sections = parse_model(record.body) if record.type == RecordType.MODEL else {}
        if record.type == RecordType.BLOCK:
            block = parse_block(record.body)
            codecs[block.codec] += 1
            sections = dict(block.sections)
            for key, value in _described(stored, block).items():
                counts[key] = counts.get(key, 0) + value
        elif record.type == RecordType.LIVE:
            live = parse_live(record.body)
            codecs.update([live.codec] if live.frames else [])
            sections = {Section.PIECES: b"".join(part.piece for part in live.parts)}
        elif record.type in _RECORD_NAMES:
            sizes[_RECORD_NAMES[record.type]] += len(record.body)
        for number, data in sections.items():
            sizes[_SECTION_NAMES.get(number, f"section {number}")] += len(data)
    return sizes, codecs, counts


def _described(stored: StoredFile, block: StoredBlock) -> dict[str, float]:
    try:
        plugin = resolve(CodecPlugin, block.codec)
        if not plugin.describes:
            return {}
        worker = plugin.worker
    except EcgCodecError:
        return {}
    leads = len(stored.container.header.tracks[block.track])
    shape = BlockShape(
        leads, block.frames, stored.container.model(block.model), block.codec.version
    )
    with blamed_on(plugin):
        return dict(worker.describe(block.sections, shape))


def _plugin_name(kind: Any, reference: PluginId) -> str:
    try:
        return str(resolve(kind, reference).name)
    except EcgCodecError:
        return f"{reference.id} (of package {reference.distribution or 'ecgcodec'}; not available)"


def _group(recording: Recording, name: str, identifying: bool) -> dict[str, Any]:
    group = recording.group(name)
    facts: dict[str, Any] = {"name": name, "duration": group.duration, "annotations": None}
    with suppress(MissingPluginError):  # They may be in an envelope of a third party's format.
        facts["annotations"] = len(group.annotations)
    if identifying:
        facts["start_time"] = group.start_time and group.start_time.isoformat()
    return facts


def _signal(signal: Signal) -> dict[str, Any]:
    scales = {(segment.gain, segment.baseline) for segment in signal.segments}
    gain, baseline = scales.pop() if len(scales) == 1 else (None, None)
    return {
        "name": signal.name,
        "group": signal.group,
        "kind": str(signal.kind),
        "fs": signal.fs,
        "samples": signal.stored,
        "unit": signal.unit,
        "bits": signal.bits,
        "gain": gain,
        "baseline": baseline,
        "calibrated": signal.calibrated,
        "gaps": len(signal.gaps),
    }


def _step(step: Step) -> dict[str, Any]:
    """JSON has no infinity, which is the PRDN of a constant lead that changed."""
    leads = [
        {
            key: None if isinstance(value, float) and not isfinite(value) else value
            for key, value in lead.items()
        }
        for lead in map(asdict, step.leads)
    ]
    return {"kind": step.kind, "method": step.method, "setting": step.setting, "leads": leads}
