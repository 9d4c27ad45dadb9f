"""Read a source of any installed format."""

import dataclasses
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ecgcodec.errors import SourceError, UsageError, located
from ecgcodec.recording import Deferred, Envelope, Folder, Notes, Recording, SourceFile
from ecgcodec.recording.notes import FromEnvelope, Later
from ecgcodec.registry import FormatPlugin, find, installed, resolve
from ecgcodec.registry.discovery import policy
from ecgcodec.registry.faults import blamed_on

HEAD_BYTES = 4096


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """What the user says of a source that it does not say itself."""

    format: str | None = None
    fs: float | None = None
    options: Mapping[str, Any] | None = None


def stem_of(name: str) -> str:
    return os.path.splitext(os.path.basename(name))[0]


def recognise(name: str, head: bytes) -> FormatPlugin | None:
    """Return the format that is surest that a file is its own."""
    best, best_score = None, 0
    for plugin in installed(FormatPlugin):
        with blamed_on(plugin):
            score = plugin.recognise(name, head)
        if score > best_score:
            best, best_score = plugin, score
    return best


def format_of(folder: Folder, name: str, reading: ReadOptions) -> FormatPlugin:
    """Return the format that was asked for, or else the one that recognises the file."""
    if reading.format is not None:
        return find(FormatPlugin, reading.format)
    head = folder.open(name).read(0, HEAD_BYTES)
    plugin = recognise(name, head)
    if plugin is None:
        header = os.path.splitext(name)[0] + policy().HEADER_SUFFIX
        known = ", ".join(plugin.name for plugin in installed(FormatPlugin))
        problem = f"is in none of the known formats ({known})" if head else "is empty"
        advice = f"name its header, {header}" if folder.exists(header) else "check the file"
        raise SourceError(
            f"{folder.describe(name)}: {problem}; {advice}, or store it as it is with "
            "`ecgcodec encode --format bytes`"
        )
    return plugin


def read_source(folder: Folder, name: str, plugin: FormatPlugin, reading: ReadOptions) -> Recording:
    """Return the recording that a file opens, with its samples still on disk."""
    values = dict(reading.options or {})
    takes_fs = any(field.name == "fs" for field in dataclasses.fields(plugin.options))
    if reading.fs is not None and takes_fs:
        values["fs"] = reading.fs
    options = plugin.parse_options(values)
    with located(folder.describe(name)), blamed_on(plugin):
        recording = plugin.worker.read(folder, name, options)
        if reading.fs is not None and not takes_fs:
            _check_rate(recording, reading.fs)
    envelope = recording.envelope
    if envelope is None:
        # A format that gives no envelope still gets its file back: the file is stored whole.
        envelope = Envelope((SourceFile(name, folder.open(name)),), reproducible=False)
    given = {key: getattr(options, key) for key in sorted(k.replace("-", "_") for k in values)}
    text = json.dumps(given, separators=(",", ":")) if given else ""
    reference = plugin.reference
    if envelope.format and envelope.format.id == plugin.id:
        reference = replace(reference, version=envelope.format.version)
    envelope = replace(envelope, format=reference, options=text)
    recording = recording.replace(envelope=envelope, name=stem_of(name))
    if recording.comments or recording.annotations:
        return recording
    return with_notes(recording, partial(envelope_notes, envelope), FromEnvelope)


def _check_rate(recording: Recording, fs: float) -> None:
    rates = sorted({signal.fs for signal in recording.signals})
    if rates and fs not in rates:
        raise UsageError(f"states its own rate, {rates[-1]:g} Hz, not {fs}; leave the rate out")


def as_bytes(folder: Folder, name: str) -> Recording:
    """Return a recording without signals that keeps one file as it is."""
    file = SourceFile(name, folder.open(name), verbatim=True)
    return Recording([], name=stem_of(name), envelope=Envelope((file,), reproducible=False))


def envelope_notes(envelope: Envelope) -> Notes:
    """Return the comments and annotations that the envelope's format finds in it."""
    if envelope.format is None:
        return Notes()
    plugin = resolve(FormatPlugin, envelope.format)
    with blamed_on(plugin):
        return plugin.worker.notes(as_stored(envelope))


def with_notes(
    recording: Recording, load: Callable[[], Notes], kind: type[Deferred[Any]] = Deferred
) -> Recording:
    """Return the recording with notes that are loaded, once, when they are first used."""
    notes = Later(load)
    return recording.replace(
        comments=kind(lambda: notes.value.comments),
        annotations=kind(lambda: notes.value.annotations),
        envelope=recording.envelope,
    )


def as_stored(envelope: Envelope) -> Envelope:
    """Return the envelope as a format plugin will see it later, with only verbatim contents."""
    files = [
        replace(file, size=file.content.size, content=file.content if file.verbatim else None)
        if file.content
        else file
        for file in envelope.files
    ]
    return replace(envelope, files=tuple(files))


def with_header_suffix(path: str | os.PathLike[str]) -> str:
    """WFDB's tools name a record without its suffix, and so may our users."""
    path = os.fspath(path)
    if os.path.isfile(path) or not os.path.isfile(header := path + policy().HEADER_SUFFIX):
        return path
    return header
