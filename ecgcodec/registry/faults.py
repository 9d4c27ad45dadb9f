"""Hold a plugin to its contract while it runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ecgcodec.errors import BrokenPluginError, DamagedError, EcgCodecError, LimitError
from ecgcodec.recording import Samples
from ecgcodec.registry.codecs import BlockShape, CodecPlugin, Sections
from ecgcodec.registry.descriptions import Plugin


@contextmanager
def blamed_on(plugin: Plugin[Any], *, encoding: bool = False) -> Iterator[None]:
    """Turn what a plugin should never raise into an error that names it."""
    try:
        yield
    except DamagedError as error:
        if encoding:  # The bytes are the plugin's own, and were never stored.
            raise refuses_its_own(str(plugin), error) from error
        raise
    except (EcgCodecError, Warning):  # A warning is raised where the user made warnings errors.
        raise
    except MemoryError:
        raise LimitError(f"{plugin} ran out of memory; use fewer threads") from None
    except Exception as error:
        raise BrokenPluginError(
            f"{plugin} failed ({type(error).__name__}: {error}); "
            f"report it to the makers of {plugin.distribution!r}"
        ) from error


def refuses_its_own(culprit: str, error: DamagedError) -> BrokenPluginError:
    reason = str(error).removesuffix("; restore a backup")
    return BrokenPluginError(
        f"{culprit} cannot read back what it has just written ({reason}); nothing was stored, so "
        "choose another"
    )


def checked_sections(sections: Sections, plugin: CodecPlugin) -> dict[int, bytes]:
    """Return a codec's sections as the container will give them back."""
    for key, data in sections.items():
        if not 0 < key < 256 or 32 <= key < 64 or not isinstance(data, bytes | bytearray):
            raise BrokenPluginError(f"{plugin} must give bytes under ids 1 to 31 or 64 to 255")
    return {int(key): bytes(data) for key, data in sections.items() if data}


def checked_samples(samples: Samples, shape: BlockShape) -> Samples:
    """Refuse what a codec returns unless it is the block's int32 (leads, frames)."""
    if samples.dtype != np.int32 or samples.shape != (shape.leads, shape.frames):
        raise TypeError(f"it decoded {samples.dtype} {samples.shape}")
    return samples
