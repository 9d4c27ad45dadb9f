"""`compress` and `write`."""

import io
import os
from typing import IO, Any, Unpack

from numpy.typing import ArrayLike

from ecgcodec.arrays.recordings import ArrayKeywords, plan_array
from ecgcodec.container.framing import resembles_container
from ecgcodec.encode.encoder import Encoder
from ecgcodec.encode.files import write_file
from ecgcodec.encode.samples_only import without_source
from ecgcodec.encode.settings import Settings, SettingsKeywords
from ecgcodec.errors import InputError, OutputError, UsageError, warn
from ecgcodec.recording import Recording
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.outputs import StrPath, writing

# A body-surface map has some hundred leads, but is never this short.
_MOST_LIKELY_LEADS = 64


class Keywords(SettingsKeywords, ArrayKeywords, total=False):
    """What `compress` and `write` take."""

    samples_only: bool


def _prepare(
    data: Recording | ArrayLike, fs: float | None, keywords: Keywords
) -> tuple[Recording, Settings]:
    rest: dict[str, Any] = dict(keywords)
    described: Any = {
        name: rest.pop(name) for name in ArrayKeywords.__annotations__ if name in rest
    }
    samples_only = rest.pop("samples_only", False)
    settings = Settings.of(rest)
    if not isinstance(data, Recording):
        recording, settings = plan_array(data, fs, settings, described)
        frames, leads = recording.signals[0].length, len(recording.signals)
        if 0 < frames < leads and leads > _MOST_LIKELY_LEADS and "leads" not in described:
            warn(
                f"the shape {(frames, leads)} looks like (leads, frames), but is stored as "
                f"{leads} leads of {frames} frames, which hardly compress; transpose it"
            )
        return recording, settings
    if fs is not None or described:
        raise UsageError(f"a recording has its own {next(iter(described), 'fs')}; leave it out")
    return without_source(data, settings) if samples_only else data, settings


def compress(
    samples: Recording | ArrayLike, fs: float | None = None, **keywords: Unpack[Keywords]
) -> bytes:
    """Return a whole .ecgz of a (frames,) or (frames, leads) array, or of a recording.

    It is lossless unless a bound (`max_error`, `rms`, `prd`, `prdn`), a `ratio`, a `preset` or a
    lossy `codec` is given. `level` is "fast", "default" or "max". `verify=False` skips the check
    by decoding. `leads`, `unit`, `gain`, `baseline`, `invalid` and `bits` describe an array.
    Floats come back bit for bit if they have a step; others need a bound or a `resolution`.
    `block` is a block's length, in seconds or as text such as "30s": windows of shorter ones read
    faster. `samples_only` keeps all that a recording reads as, but not its source files.
    """
    return Encoder(*_prepare(samples, fs, keywords)).to_bytes()


def write(
    target: StrPath | IO[bytes],
    recording: Recording | ArrayLike,
    fs: float | None = None,
    *,
    overwrite: bool = True,
    **keywords: Unpack[Keywords],
) -> None:
    """Write what `compress` returns to a path, in bounded memory, or to a binary file object.

    The file appears whole or not at all. It may replace an .ecgz, and never any other file.
    """
    recording, settings = _prepare(recording, fs, keywords)
    if isinstance(target, str | os.PathLike):
        existing = FileBlob(target) if os.path.isfile(target) else None
        if existing and existing.size and not resembles_container(existing.read(0, 16)):
            raise OutputError(f"{os.fspath(target)}: exists and is no .ecgz; choose another name")
        write_file(target, recording, settings, overwrite=overwrite)
    elif isinstance(target, io.TextIOBase) or getattr(target, "closed", False):
        raise InputError("the file object is closed or in text mode; open it with mode 'wb'")
    elif hasattr(target, "write"):
        data = memoryview(Encoder(recording, settings).to_bytes())
        with writing("the file object"):
            while data:
                written = target.write(data)
                data = data[len(data) if written is None else written :]
    else:
        raise InputError(f"expected a path or a binary file, not {type(target).__name__}")
