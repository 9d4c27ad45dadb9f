"""The source envelope: what, beside the samples, makes a restore byte-exact."""

from dataclasses import dataclass

from ecgcodec.errors import DamagedError
from ecgcodec.storage.blobs import Blob


@dataclass(frozen=True)
class PluginId:
    """How a file names a plugin. The distribution is for messages only."""

    id: int | str
    version: int = 1
    distribution: str = ""


@dataclass(frozen=True)
class SourceFile:
    """One original file.

    A format plugin gives `name`, `content` (the very blob that the folder handed out) and
    `verbatim`. A verbatim file is stored as it is. Any other is made again by the plugin's
    `rebuild`, which must not look at its `content`: that is gone once the file is stored.
    The core fills in the rest; `patch` holds what the plugin's rebuild gets wrong.
    """

    name: str
    content: Blob | None
    verbatim: bool = False
    size: int = 0
    sha256: bytes = b""
    patch: bytes = b""


@dataclass(frozen=True)
class Envelope:
    """The files of a recording, the one that was named first, and the format's own `parts`.

    Parts hold whatever `rebuild` needs beyond samples and verbatim files: headers, padding,
    unparsed bytes. They are compressed for the plugin. `reproducible` is false where
    `rebuild` makes valid files but not the same bytes, as with gzip. A lossless encode then
    stores every file verbatim, and samples are read from those. `rounded` says that the samples
    are floats of the source that had to be rounded. The core fills in `format`
    and `options`, the format's read options as JSON. A plugin may give `format` itself, with an
    earlier version that suffices. The envelope of an array has no files, and one part for its
    shape and dtype.
    """

    files: tuple[SourceFile, ...]
    parts: tuple[Blob, ...] = ()
    reproducible: bool = True
    format: PluginId | None = None
    options: str = ""
    rounded: bool = False

    def verbatim(self, name: str) -> Blob:
        """Return the bytes of a verbatim file."""
        for file in self.files:
            if file.name == name and file.verbatim and file.content is not None:
                return file.content
        raise DamagedError(f"the source envelope lacks {name!r}")
