"""format.md, "Streams": the source envelope, its patches, and the notes."""

import os
from dataclasses import dataclass
from hashlib import sha256

from .fields import Fields, Plugin, is_list_of, parse_json, unpack, utf8
from .framing import Record
from .refusal import limit, must


@dataclass
class SourceFile:
    """A row of the listing's files. `content` is None until it is known."""

    name: str
    verbatim: bool
    size: int
    digest: bytes
    patch: list[tuple[int, bytes]]
    content: bytes | None = None

    def check(self, content: bytes) -> None:
        """Check the listed size and SHA-256."""
        must(
            len(content) == self.size and sha256(content).digest() == self.digest,
            f"{self.name!r} does not have its listed size and SHA-256",
        )

    def patched(self, content: bytes) -> bytes:
        """Apply "Patches" to a rebuilt file."""
        result = bytearray(content)
        position = 0
        for skip, replacement in self.patch:
            start = position + skip
            position = start + len(replacement)
            must(start <= len(result) and position <= self.size, "a patch passes its file's end")
            result[start:position] = replacement
        return bytes(result[: self.size] if self.patch else result)


@dataclass
class Envelope:
    """The source envelope."""

    format: Plugin | None
    files: list[SourceFile]
    parts: list[bytes]


def join_chunks(chunks: list[Record], stated: bool, what: str) -> bytes:
    """Give the stream of some chunks. `stated` is whether the header says that it is there."""
    must(bool(chunks) == stated, f"the header and the records disagree on {what}")
    stream = bytearray()
    for chunk in chunks:
        key, start, size = chunk.place
        must(key == int(chunk is chunks[-1]), f"a chunk of {what} has the wrong key")
        must(start == len(stream), f"the chunks of {what} do not follow each other")
        limit(size, 2**22, "bytes in a chunk")
        content = unpack(chunk.body, size)
        must(len(content) == size >= 1, f"a chunk of {what} has the wrong size")
        stream += content
    return bytes(stream)


def read_envelope(content: bytes, embedded: bool) -> Envelope:
    """Read "Source envelope"."""
    stream = Fields(content, "the envelope")
    length = stream.uint()
    limit(length, 2**25, "bytes in the listing")
    listing = Fields(stream.take(length), "the listing")
    formats = [read_format(listing) for _ in listing.table()]
    files = [read_file(listing) for _ in listing.table()]
    sizes = [listing.uint() for _ in listing.table()]
    listing.finish()
    must(len(formats) <= 1, "the listing has several formats")
    must(files, "the listing has no file")
    must(len({file.name for file in files}) == len(files), "a file's name stands twice")
    if embedded or not formats:
        must(all(file.verbatim for file in files), "a file must be verbatim and is not")
    for file in files:
        if file.verbatim:
            file.content = stream.take(file.size)
    parts = [stream.take(size) for size in sizes]
    stream.finish()
    return Envelope(formats[0] if formats else None, files, parts)


def read_format(listing: Fields) -> Plugin:
    """Read a row of the listing's format."""
    plugin, options = listing.plugin(), listing.text()
    if options:
        must(isinstance(parse_json(options, "the options"), dict), "the options are no object")
    return plugin


def read_file(listing: Fields) -> SourceFile:
    """Read a row of the listing's files."""
    name, verbatim, size, digest = listing.data(), listing.uint(), listing.uint(), listing.take(32)
    must(
        0 not in name and not {b"", b".", b".."}.intersection(name.split(b"/")),
        f"the file name {name!r} is not allowed",
    )
    rows = []
    if content := listing.data():
        patch = Fields(content, "a patch")
        # A first row that does nothing keeps a table without rows apart from an empty patch.
        rows = [(0, b""), *((patch.uint(), patch.data()) for _ in patch.table())]
        patch.finish()
    return SourceFile(os.fsdecode(name), verbatim != 0, size, digest, rows)


NOTE_COLUMNS: dict[str, tuple[type, ...]] = {
    "duration": (int, type(None)),
    "group": (str, type(None)),
    "label": (str,),
    "text": (str,),
    "annotator": (str,),
    "channel": (int,),
    "subtype": (int,),
    "number": (int,),
}


def check_notes(content: bytes) -> None:
    """Check "Notes"."""
    limit(len(content), 2**30, "bytes of notes")
    notes = parse_json(utf8(content, "the notes"), "the notes")
    must(isinstance(notes, dict), "the notes are no JSON object")
    must(is_list_of(notes.get("comments"), str), "the notes have no list of comments")
    must(is_list_of([notes.get("clock")], int) and notes["clock"] > 0, "the notes have no clock")
    must(is_list_of(notes.get("steps"), int), "the notes have no list of steps")
    for member, kinds in NOTE_COLUMNS.items():
        if member in notes:
            must(
                is_list_of(notes[member], *kinds) and len(notes[member]) == len(notes["steps"]),
                f"the notes do not have a {member} for each annotation",
            )
