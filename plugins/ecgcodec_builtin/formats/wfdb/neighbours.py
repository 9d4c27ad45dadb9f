"""Which other files of a folder belong to a record, and which of its files others need."""

import os
from collections.abc import Collection
from contextlib import suppress

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob, Folder
from ecgcodec_builtin.formats.wfdb.annotations import parse_annotations


def _naming_headers(folder: Folder) -> dict[str, list[str]]:
    """Return, for every file name, the headers that have a line which starts with it.

    Headers are not parsed, so that even a faulty one keeps its files.
    """
    if "wfdb" not in folder.memo:
        users: dict[str, list[str]] = {}
        for header in folder.names():
            if header.lower().endswith(".hea"):
                with suppress(SourceError):
                    for name in _first_words(folder.open(header)):
                        users.setdefault(name, []).append(header)
        folder.memo["wfdb"] = users
    found: dict[str, list[str]] = folder.memo["wfdb"]
    return found


def _first_words(header: Blob) -> set[str]:
    lines = [line.split() for line in header.read(0, 1 << 24).splitlines()]
    words = [os.fsdecode(line[0]) for line in lines if line and not line[0].startswith(b"#")]
    suffix = ".hea" if words and "/" in words[0] else ""
    return {os.path.normpath(word) + suffix for word in words[1:]}


def annotation_files(folder: Folder, name: str, own: Collection[str]) -> dict[str, Blob]:
    """Return the files NAME.* that are annotations of the record whose header is `name`."""
    stem = os.path.splitext(name)[0]
    found = {}
    for other in folder.names(f"{stem}."):
        other_stem, suffix = os.path.splitext(other)
        if other in own or suffix.lower() in (".hea", ".ecgz") or not folder.exists(other):
            continue
        if other_stem == stem or not folder.exists(f"{other_stem}.hea"):
            blob = folder.open(other)
            if parse_annotations(blob) is not None and other not in _naming_headers(folder):
                found[other] = blob
    return found


def needed_by_others(folder: Folder, own: Collection[str]) -> set[str]:
    """Return those of a record's files that a header which stays behind still names."""
    users = _naming_headers(folder)
    needed: set[str] = set()
    while more := {
        name
        for name in own
        for header in users.get(name, ())
        if name not in needed and (header in needed or header not in own) and folder.exists(header)
    }:
        needed |= more
    return needed
