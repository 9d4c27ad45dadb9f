"""Which other files of a folder belong to a record, and which of its files others need."""

import os
import posixpath
from collections.abc import Collection
from contextlib import suppress

from ecgcodec.errors import SourceError, warn
from ecgcodec.recording import Blob, Folder
from ecgcodec_builtin.formats.wfdb.annotations import parse_annotations
from ecgcodec_builtin.formats.wfdb.header import base_name


def _naming_headers(folder: Folder, inside: str = "") -> dict[str, list[str]]:
    """Return, for every file name, the headers in the subfolder `inside` that may name it.

    Headers are not parsed, so that even a faulty one keeps its files.
    """
    key = f"wfdb {inside}"
    if key not in folder.memo:
        users: dict[str, list[str]] = {}
        for header in _listing(folder, inside):
            if header.lower().endswith(".hea"):
                with suppress(SourceError):
                    for name in _named_files(folder, header):
                        users.setdefault(name, []).append(header)
        folder.memo[key] = users
    found: dict[str, list[str]] = folder.memo[key]
    return found


def _listing(folder: Folder, inside: str) -> list[str]:
    if not inside:
        return folder.names()
    try:
        # A folder on disk lists only its top level.
        return [f"{inside}/{name}" for name in os.listdir(folder.describe(inside))]
    except OSError:
        return folder.names(f"{inside}/")


def _named_files(folder: Folder, header: str) -> set[str]:
    """Return the file, or segment header, that each line's first word may stand for."""
    lines = [line.split() for line in folder.open(header).read(0, 1 << 24).splitlines()]
    words = [os.fsdecode(line[0]) for line in lines if line and not line[0].startswith(b"#")]
    suffixes = ("", ".hea") if words and "/" in words[0] else ("",)
    here, names = posixpath.dirname(header), set()
    for name in {word + suffix for word in words[1:] for suffix in suffixes}:
        path = posixpath.normpath(posixpath.join(here, name))
        names.add(path)
        if base_name(name) != name and not folder.exists(path):
            names.add(posixpath.join(here, base_name(name)))
    return names


def annotation_files(folder: Folder, name: str, own: Collection[str]) -> dict[str, Blob]:
    """Return the files NAME.* that are annotations of the record whose header is `name`.

    Warn of the others.
    """
    stem = os.path.splitext(name)[0]
    found, left_out = {}, []
    for other in folder.names(f"{stem}."):
        other_stem, suffix = os.path.splitext(other)
        if other in own or suffix.lower() in (".ecgz", ".partial") or not folder.exists(other):
            continue
        if other_stem != stem and folder.exists(f"{other_stem}.hea"):
            continue  # A file of the record NAME.x.
        blob = folder.open(other)
        is_header = suffix.lower() == ".hea"
        if is_header or parse_annotations(blob) is None or other in _naming_headers(folder):
            left_out.append(other)
        else:
            found[other] = blob
    if left_out:
        warn(
            f"{folder.describe(name)}: the record leaves out {', '.join(left_out)}; "
            "only its signal files and whole annotation files belong to it"
        )
    return found


def needed_by_others(folder: Folder, own: Collection[str]) -> set[str]:
    """Return those of a record's files that a header which stays behind still names.

    Such a header lies beside the record's own, beside the file, or in a folder between.
    """
    users = {
        name: [
            header
            for depth in range(name.count("/") + 1)
            for header in _naming_headers(folder, "/".join(name.split("/")[:depth])).get(name, ())
        ]
        for name in own
    }
    needed: set[str] = set()
    while more := {
        name
        for name in own
        for header in users[name]
        if name not in needed and (header in needed or header not in own) and folder.exists(header)
    }:
        needed |= more
    return needed
