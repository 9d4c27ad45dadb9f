"""Prove, file by file, what of a source tree is safe to delete, and write that down."""

import datetime as dt
import hashlib
import os
import platform
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from ecgcodec.archive.convert import ByteProgress
from ecgcodec.archive.entries import Facts, Kind
from ecgcodec.archive.layout import Layout
from ecgcodec.archive.manifest import Manifest
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.tree import list_tree
from ecgcodec.archive.verify import Findings, ShardFindings, verify
from ecgcodec.errors import OutputError, SourceError
from ecgcodec.pipeline.outputs import NewFile, refuse_existing

_JUDGED = """
SELECT s.path, s.kind, s.mode, s.mtime, s.ctime, s.size, s.digest, v.digest, v.reason
FROM source s LEFT JOIN verdicts v ON v.path = s.path ORDER BY s.path
"""


@dataclass
class Audit:
    """`unsafe` gives the reason to keep each source path that must be kept."""

    digest: str = ""
    safe_files: int = 0
    unsafe: dict[str, str] = field(default_factory=dict)


def audit(
    layout: Layout,
    manifest: Manifest,
    runner: Runner,
    source: str,
    report: str | None,
    overwrite: bool,
    progress: ByteProgress,
) -> tuple[Findings, Audit]:
    """Verify the archive, hashing every source file and every rebuilt file anew."""
    root, result = Path(source).resolve(), Audit()
    if not root.is_dir():
        raise SourceError(f"{source}: is no folder; name the tree that was converted")
    if report is not None:
        if any(
            Path(report).resolve().is_relative_to(tree) for tree in (root, layout.root.resolve())
        ):
            raise OutputError(f"{report}: lies inside the source or the archive; choose another")
        refuse_existing(report, overwrite)
    with closing(sqlite3.connect("")) as scratch:
        access = list_tree(scratch, root, [])
        scratch.execute("CREATE TABLE verdicts (path PRIMARY KEY, digest, reason)")
        shards: dict[int, str] = {}

        def keep(found: ShardFindings) -> None:
            shards[found.number] = (
                f"{found.sha256}  {os.path.basename(layout.shard(found.number))}\n"
            )
            scratch.executemany("INSERT OR REPLACE INTO verdicts VALUES (?, ?, ?)", found.verdicts)

        findings = verify(layout, manifest, runner, against=root, progress=progress, each=keep)
        result.digest = hashlib.sha256(
            "".join(map(shards.__getitem__, sorted(shards))).encode()
        ).hexdigest()

        def unsafe(path: bytes, reason: str) -> bytes:
            result.unsafe[os.fsdecode(path) or "."] = reason
            return b"# NOT SAFE, %s: %s\n" % (reason.encode(), _escaped(path or b"."))

        def lines() -> Iterator[bytes]:
            for path, reason in scratch.execute("SELECT path, reason FROM skipped ORDER BY path"):
                yield unsafe(path, reason)
            for *values, digest, reason in scratch.execute(_JUDGED):
                facts = Facts(*values)
                if reason := _why_unsafe(manifest, facts, reason):
                    yield unsafe(facts.path, reason)
                elif facts.kind == Kind.FILE:
                    result.safe_files += 1
                    name = _escaped(facts.path if facts.path != b"-" else b"./-")
                    mark = b"\\" if b"\\" in name else b""
                    yield b"%s%s  %s\n" % (mark, digest.hex().encode(), name)

        if report is None:
            for _ in lines():
                pass
        else:
            with NewFile(report, [access]) as output:
                output.write(_opening(result))
                for line in lines():
                    output.write(line)
                output.write(_closing(result, findings))
                output.commit(overwrite=overwrite)
    return findings, result


def _why_unsafe(manifest: Manifest, facts: Facts, verdict: str | None) -> str:
    if facts.kind == Kind.FILE:
        return "it is not in the archive" if verdict is None else verdict
    entry = manifest.latest(facts.path)
    same = entry and (entry.files[0].kind, entry.files[0].digest) == (facts.kind, facts.digest)
    return "" if same else "it is not in the archive"


def _escaped(path: bytes) -> bytes:
    """As GNU sha256sum writes a name."""
    return path.replace(b"\\", b"\\\\").replace(b"\n", b"\\n").replace(b"\r", b"\\r")


def _opening(result: Audit) -> bytes:
    versions = ", ".join(f"{name} {version(name)}" for name in ("ecgcodec", "numpy", "numba"))
    return (
        "# Each file listed with its SHA-256 restores byte for byte from the archive, with\n"
        "# built-in plugins alone, and is safe to delete. From the source folder: sha256sum -c\n"
        f"# Verified: {dt.datetime.now(dt.UTC):%Y-%m-%dT%H:%M:%SZ}\n"
        f"# Versions: {versions}, Python {platform.python_version()}\n"
        f"# Archive digest: {result.digest}\n"
        "# To repeat that digest, in the archive's shards folder: sha256sum *.ecgs | sha256sum\n"
    ).encode()


def _closing(result: Audit, findings: Findings) -> bytes:
    state = f"NOT WHOLE ({len(findings.errors)} errors)" if findings.errors else "whole"
    counts = f"{result.safe_files} files are safe to delete, and {len(result.unsafe)} paths are not"
    return f"# {counts}. The archive is {state}.\n".encode()
