"""Name another plugin, such as an entropy coder, inside a section."""

import io
from typing import Any, TypeVar

from construct import ConstructError

from ecgcodec.container.fields import Plugin
from ecgcodec.errors import DamagedError
from ecgcodec.registry import StoredPlugin, resolve

__all__ = ["pack_plugin", "unpack_plugin"]

S = TypeVar("S", bound=StoredPlugin[Any])


def pack_plugin(plugin: StoredPlugin[Any]) -> bytes:
    """Return a plugin's id and version as spec/format.md lays them out: 2 bytes for a built-in."""
    return bytes(Plugin.pack(plugin.reference))


def unpack_plugin(kind: type[S], data: bytes) -> tuple[S, bytes]:
    """Return the installed plugin that `data` starts by naming, and the rest of `data`."""
    stream = io.BytesIO(data)
    try:
        reference = Plugin.read(stream)
    except (ConstructError, UnicodeError):
        raise DamagedError(f"a section names no {kind.kind}") from None
    return resolve(kind, reference), stream.read()
