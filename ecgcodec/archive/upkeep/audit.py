"""Prove, file by file, what of a source tree is safe to delete, and write that down."""

import datetime as dt
import hashlib
import os
import platform
import posixpath
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.catalog.listing import listed
from ecgcodec.archive.entries import Kind, PathInfo
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import Store
from ecgcodec.archive.tree import Tree
from ecgcodec.archive.upkeep.verify import Findings, ShardFindings, verify
from ecgcodec.errors import OutputError, SourceError
from ecgcodec.progress import ByteProgress
from ecgcodec.storage.names import name_of
from ecgcodec.storage.outputs import NewFile, refuse_existing
from ecgcodec.storage.wrappers import is_wrapper


@dataclass
class Audit:
    """`unsafe` gives the reason to keep each source path that must be kept.

    `unpacked` are the zip, tar and gzip files whose members were checked in their place.
    """

    digest: str = ""
    safe_files: int = 0
    unsafe: dict[str, str] = field(default_factory=dict)
    unpacked: list[str] = field(default_factory=list)


def audit(
    store: Store,
    catalog: Catalog,
    runner: Runner,
    source: str,
    report: str | None,
    overwrite: bool,
    progress: ByteProgress,
) -> tuple[Findings, Audit]:
    """Verify the archive, hashing every source file and every rebuilt file anew."""
    root, result = Path(source).resolve(), Audit()
    if not root.is_dir() and not (root.is_file() and is_wrapper(root.name)):
        raise SourceError(f"{source}: is no folder; name the tree that was converted")
    if report is not None:
        if any(Path(report).resolve().is_relative_to(top) for top in (root, store.root.resolve())):
            raise OutputError(f"{report}: lies inside the source or the archive; choose another")
        refuse_existing(report, overwrite)

    def was_unpacked(path: bytes) -> bool:
        if catalog.is_folder(path):
            result.unpacked.append(name_of(path) or root.name)
            return True
        return False

    with listed(tree := Tree(root), was_unpacked) as listing:
        shards: dict[int, str] = {}

        def keep(found: ShardFindings) -> None:
            shards[found.number] = (
                f"{found.sha256}  {os.path.basename(store.shard_path(found.number))}\n"
            )
            listing.add_verdicts(found.verdicts)

        findings = verify(store, catalog, runner, against=tree, progress=progress, each=keep)
        result.digest = hashlib.sha256(
            "".join(map(shards.__getitem__, sorted(shards))).encode()
        ).hexdigest()

        def unsafe(path: bytes, reason: str) -> bytes:
            result.unsafe[name_of(path) or "."] = reason
            return b"# NOT SAFE, %s: %s\n" % (reason.encode(), _escaped(path or b"."))

        def lines() -> Iterator[bytes]:
            for path, reason in sorted(listing.skipped):
                yield unsafe(path, reason)
            for info, digest, verdict in listing.with_verdicts():
                if reason := _why_unsafe(catalog, info, verdict):
                    yield unsafe(info.path, reason)
                elif info.kind == Kind.FILE:
                    result.safe_files += 1
                    name = _escaped(info.path if info.path != b"-" else b"./-")
                    mark = b"\\" if b"\\" in name else b""
                    if result.unpacked and tree.wrapper_of(posixpath.dirname(info.path)):
                        mark = b"# Unpacked, so sha256sum cannot check it: "
                    yield b"%s%s  %s\n" % (mark, digest.hex().encode(), name)

        if report is None:
            for _ in lines():
                pass
        else:
            with NewFile(report, [listing.access]) as output:
                output.write(_opening(result))
                for line in lines():
                    output.write(line)
                output.write(_closing(result, findings))
                output.commit(overwrite=overwrite)
    return findings, result


def _why_unsafe(catalog: Catalog, info: PathInfo, verdict: str | None) -> str:
    if info.kind == Kind.FILE:
        return "it is not in the archive" if verdict is None else verdict
    entry = catalog.latest(info.path)
    same = entry and (entry.files[0].kind, entry.files[0].digest) == (info.kind, info.digest)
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
