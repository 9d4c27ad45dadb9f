"""Files that are packed anew after a change: formats/gzip.md, and `npz` of formats/arrays.md."""

import gzip
import io
import zipfile
from collections.abc import Callable

from ..fields import Fields, Plugin
from ..refusal import must
from ..streams import Envelope, SourceFile
from .layout import Members, read_layout


def gzip_files(parts: list[bytes], rebuild: Callable[[Envelope], list[bytes]]) -> list[bytes]:
    """Make the files of a `gzip` envelope. `rebuild` serves its inner envelope."""
    must(parts, "a `gzip` envelope has no part")
    first, rest = Fields(parts[0], "the layout of `gzip`"), parts[1:]
    layout = read_layout(first)
    first.finish()
    rows = [Members(row) for row in layout.list_of("files", dict)]
    files = [
        SourceFile(row.get("name", str), row.get("verbatim", bool), row.integer("size"), b"", [])
        for row in rows
    ]
    for file in files:
        if file.verbatim:
            must(rest, "a verbatim file in `gzip` has no part")
            file.content = rest.pop(0)
    rebuilt = iter(rebuild(Envelope(inner_format(layout), files, rest)))
    contents = [next(rebuilt) if file.content is None else file.content for file in files]
    return [
        gzip.compress(content, mtime=0) if row.get("gzip", bool) else content
        for row, content in zip(rows, contents, strict=True)
    ]


def inner_format(layout: Members) -> Plugin:
    """Read the member `format`."""
    reference = layout.get("format", list)
    kinds = list(map(type, reference))
    must(kinds in ([int, int, str], [str, int, str]), "the inner format of `gzip` is invalid")
    key, version, package = reference
    must(version >= 1 and key not in (0, 19), "the inner format of `gzip` is invalid")
    return Plugin(0, version, key, package) if kinds[0] is str else Plugin(key, version)


def npz_file(part: bytes, content: bytes) -> bytes:
    """Make a zip file of the members in `content`, which is the file of the template `part`."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for member in read_layout(Fields(part, "the template")).list_of("members", list):
            must(list(map(type, member)) == [str, int, int], "a member of `npz` is invalid")
            name, start, stop = member
            must(0 <= start <= stop <= len(content), "a member of `npz` is outside its file")
            archive.writestr(zipfile.ZipInfo(name), content[start:stop])
    return file.getvalue()
