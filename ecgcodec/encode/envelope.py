"""Prove, before anything is stored, that an envelope and the samples give the source back."""

from contextlib import suppress
from dataclasses import replace

from ecgcodec.errors import BrokenPluginError, MissingPluginError, VersionError, warn
from ecgcodec.progress import Progress
from ecgcodec.recording import Blob, Envelope, Recording, SourceFile
from ecgcodec.registry import FormatPlugin, resolve
from ecgcodec.sources.formats import as_stored
from ecgcodec.sources.patches import make_patch
from ecgcodec.storage.blobs import origins, sha256_of


def verify_rebuild(recording: Recording, envelope: Envelope, progress: Progress) -> Envelope:
    """Fill in sizes, hashes and patches. Clear `reproducible` where no patch will do.

    A recording with a history has other samples than its files, so those get no patch.
    """
    if recording.history and envelope.format is not None:
        # Without its plugin, a stored envelope is carried over whole.
        with suppress(MissingPluginError, VersionError):
            envelope = resolve(FormatPlugin, envelope.format).worker.after_change(envelope)
    stored, exact = as_stored(envelope), not recording.history
    reproducible = envelope.reproducible
    files = []
    for file, later in zip(envelope.files, stored.files, strict=True):
        patch: bytes | None = file.patch if exact else b""
        if file.content is not None:
            if exact and reproducible and not file.verbatim:
                patch = _patch(recording, stored, later, file.content)
                reproducible = patch is not None
            file = replace(
                file, size=file.content.size, sha256=file.sha256 or sha256_of(file.content)
            )
        files.append(replace(file, patch=patch or b""))
        progress(len(files) / len(envelope.files))
    return replace(envelope, files=tuple(files), reproducible=reproducible)


def _patch(
    recording: Recording, envelope: Envelope, file: SourceFile, original: Blob
) -> bytes | None:
    if envelope.format is None:
        return None
    plugin = resolve(FormatPlugin, envelope.format)
    try:
        pieces = plugin.worker.rebuild(recording.replace(envelope=envelope), envelope, file)
        patch = make_patch(pieces, original)
    except (BrokenPluginError, Warning):
        raise
    except Exception:  # Whatever the plugin's fault, the file's own bytes can still be stored.
        patch = None
    if patch != b"":
        name = next((origin.shown for origin in origins([original])), file.name)
        stored = "its bytes are" if patch is None else f"a difference of {len(patch)} bytes is"
        warn(f"{name}: its samples do not rebuild it exactly, so {stored} stored; nothing is lost")
    return patch


def embed(envelope: Envelope) -> Envelope:
    """Return the envelope that stores every file as it is."""
    files = tuple(replace(file, verbatim=True, patch=b"") for file in envelope.files)
    return replace(envelope, files=files, parts=())
