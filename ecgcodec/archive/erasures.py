"""What an archive remembers of an erasure: enough to know its files again, and no name."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

from ecgcodec.archive.entries import Kind, PathInfo
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.tree import Tree
from ecgcodec.archive.unpacked import files_inside
from ecgcodec.container.fields import Data, Text, Uint, parse, row, table, whole
from ecgcodec.errors import EcgCodecError
from ecgcodec.storage.blobs import sha256_of
from ecgcodec.storage.wrappers import is_wrapper

_LAYOUT = whole(
    row(time=Text, files=Uint, salt=Data, request=Data, marks=table(size=Uint, mark=Data))
)
_MARK_BYTES = 16
# So short that it cannot tell who was erased, only that a command is very likely the same again.
_REQUEST_BYTES = 2
_FILES_A_TASK = 1024


class Erasure(NamedTuple):
    """`marks` has the size and the mark of each file."""

    time: str
    files: int
    salt: bytes
    request: bytes
    marks: Sequence[tuple[int, bytes]]


def pack_erasure(erasure: Erasure) -> bytes:
    return bytes(_LAYOUT.pack(erasure))


def parse_erasure(body: bytes) -> Erasure:
    return Erasure(*parse(_LAYOUT, body, "the record of an erasure"))


def mark_of(salt: bytes, digest: bytes, path: bytes = b"") -> bytes:
    """Without a path, it marks a content wherever that lies."""
    return hashlib.sha256(salt + hashlib.sha256(digest).digest() + path).digest()[:_MARK_BYTES]


def request_of(salt: bytes, words: object) -> bytes:
    return hashlib.sha256(salt + ascii(words).encode()).digest()[:_REQUEST_BYTES]


def erased_among(
    infos: Iterable[PathInfo], bodies: Iterable[bytes], tree: Tree, runner: Runner
) -> list[bytes]:
    """Return the paths of a source whose content was erased, and the wrappers that hold any."""
    erasures = list(map(parse_erasure, bodies))
    marks = {mark for erasure in erasures for _, mark in erasure.marks}
    sizes = {size for erasure in erasures for size, _ in erasure.marks}
    likely = (
        info
        for info in infos
        if info.kind != Kind.FOLDER and (info.size in sizes or is_wrapper(info.name))
    )
    batches = iter(lambda: list(islice(likely, _FILES_A_TASK)), [])
    return [
        path
        for hashed in runner.map(partial(_with_digests, tree, sizes), batches)
        for path, contents in hashed.items()
        if any(
            mark_of(erasure.salt, info.digest, place) in marks
            for info in contents
            for erasure in erasures
            for place in (b"", info.path)
        )
    ]


def _with_digests(
    tree: Tree, sizes: set[int], infos: list[PathInfo]
) -> dict[bytes, list[PathInfo]]:
    """Return, for each path, its own file and any inside it that have one of the sizes."""
    found = defaultdict(list)
    for info in infos:
        with suppress(EcgCodecError):  # Storing it will fail too, and say why.
            if info.size in sizes:
                digest = info.digest or sha256_of(tree.open(info.path))
                found[info.path].append(info._replace(digest=digest))
            if info.kind == Kind.FILE and is_wrapper(info.name):
                inside = files_inside(tree.open(info.path), info, sizes)
                found[info.path] += [file for file in inside if file.digest]
    return found
