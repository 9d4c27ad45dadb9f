"""Every error and warning that ecgcodec raises on bad input."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

__all__ = [
    "BoundError",
    "BrokenPluginError",
    "DamagedError",
    "EcgCodecError",
    "EcgCodecWarning",
    "IncompleteError",
    "InputError",
    "LimitError",
    "MissingPluginError",
    "OutputError",
    "SourceError",
    "UsageError",
    "VersionError",
    "located",
    "warn",
]


class EcgCodecError(Exception):
    """The base of all our errors. The message names the file, the place and the way out."""


class InputError(EcgCodecError, ValueError):
    """Samples or arguments that cannot be used as they are."""


class UsageError(InputError):
    """An option that is unknown, malformed or in conflict with another."""


class SourceError(EcgCodecError):
    """A file that is missing, unreadable or not what its format requires."""


class OutputError(EcgCodecError):
    """A file that cannot be written, or must not be replaced."""


class DamagedError(EcgCodecError):
    """Stored bytes that fail a checksum or break the format's rules."""


class IncompleteError(DamagedError):
    """A file without its end record: cut short, or still being written."""


class VersionError(EcgCodecError):
    """A file that needs a newer release of ecgcodec or of a plugin."""


class LimitError(EcgCodecError):
    """More signals, samples or bytes than the format or this machine allows."""


class MissingPluginError(EcgCodecError):
    """A plugin that is asked for, or that a file needs, is not installed."""


class BrokenPluginError(EcgCodecError):
    """A plugin that is installed but fails to load or breaks its contract."""


class BoundError(EcgCodecError):
    """A codec cannot meet the bound or ratio that was asked for."""


class EcgCodecWarning(UserWarning):
    """Something odd that lost no data."""


def warn(message: str) -> None:
    """Issue an `EcgCodecWarning`."""
    warnings.warn(message, EcgCodecWarning, stacklevel=3)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place, such as a file's name, in front of our errors that do not name it yet."""
    try:
        yield
    except EcgCodecError as error:
        if place and not str(error).startswith(place):
            error.args = (f"{place}: {error}",)
        raise
