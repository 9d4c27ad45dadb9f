"""Frozen files, which show that a later release still decodes what an earlier one wrote."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ecgcodec import errors
from ecgcodec.recording import read_stored
from ecgcodec.registry import CodecPlugin, find
from ecgcodec.testing.synthetic import synthetic_ecg

LISTING = "vectors.json"


def outcome(path: Path) -> dict[str, Any]:
    """Return the SHA-256 of a file's samples and of each file it restores, or else its error.

    Samples are hashed as little-endian int32, signal after signal, gaps left out.
    """
    from ecgcodec.decode.stored_file import open_stored

    try:
        stored = open_stored(path)
        stored.verify()
        signals = stored.recording.signals
        samples = (read_stored([s], 0, s.stored).astype("<i4").tobytes() for s in signals)
        files = stored.envelope.files if stored.envelope and not stored.history else ()
        return {
            "samples": hashlib.sha256(b"".join(samples)).hexdigest(),
            "files": {
                f.name: hashlib.sha256(b"".join(stored.pieces(f))).hexdigest() for f in files
            },
        }
    except errors.EcgCodecError as error:
        return {"error": type(error).__name__}


def _listing(folder: Path) -> dict[str, Any]:
    path = folder / LISTING
    return dict(json.loads(path.read_text("utf-8"))) if path.exists() else {}


def add_vector(folder: Path, name: str, data: bytes) -> bool:
    """Freeze a file and what it decodes to, unless that name is frozen already."""
    listing = _listing(folder)
    if name in listing:
        return False
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(data)
    listing[name] = {"sha256": hashlib.sha256(data).hexdigest(), **outcome(folder / name)}
    (folder / LISTING).write_text(json.dumps(listing, indent=1, sort_keys=True) + "\n", "utf-8")
    return True


def freeze_vectors(codec: str, folder: str | os.PathLike[str]) -> list[Path]:
    """Add files that this version of a codec writes to a folder, and return the new ones.

    Commit the folder. Files that are there already are never changed.
    """
    from ecgcodec import compress

    plugin = find(CodecPlugin, codec)
    signals: dict[str, Any] = {
        "ecg": synthetic_ecg(10, 128).samples,
        "noise": np.random.default_rng(0).integers(-(2**31), 2**31, (24, 2)).astype(np.int32),
    }
    added = []
    for label, samples in signals.items():
        path = Path(folder, f"{plugin.name}-v{plugin.version}-{label}.ecgz")
        if add_vector(path.parent, path.name, compress(samples, fs=128, codec=codec)):
            added.append(path)
    return added


def replay_vectors(folder: str | os.PathLike[str]) -> int:
    """Raise `AssertionError` unless every frozen file decodes as it did. Return their number."""
    listing = _listing(Path(folder))
    if not listing:
        raise AssertionError(f"{folder} holds no vectors; call freeze_vectors first")
    for name, frozen in listing.items():
        path = Path(folder, name)
        now = {"sha256": hashlib.sha256(path.read_bytes()).hexdigest(), **outcome(path)}
        if now != frozen:
            raise AssertionError(f"{name} was frozen as {frozen}, but is now {now}")
    return len(listing)
