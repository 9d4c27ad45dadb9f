"""Trained weights that a file names by their SHA-256."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path

from ecgcodec.errors import DamagedError, MissingPluginError, UsageError

__all__ = ["WeightSets"]


class WeightSets:
    """The sets of weights that a codec ships, by name: each a file, or its bytes.

    Store the `digest` of the set that you encode with in a section, and `load` it when you decode.
    Add retrained weights as a further set, and keep the old ones for the files that name them.
    """

    def __init__(self, sets: Mapping[str, bytes | str | os.PathLike[str]]) -> None:
        data = {k: v if isinstance(v, bytes) else Path(v).read_bytes() for k, v in sets.items()}
        self._digests = {name: hashlib.sha256(value).digest() for name, value in data.items()}
        self._data = {self._digests[name]: value for name, value in data.items()}

    def digest(self, name: str) -> bytes:
        """Return the 32 bytes that name a set in a file."""
        if name not in self._digests:
            raise UsageError(
                f"there are no weights {name!r}; there are: {', '.join(self._digests)}"
            )
        return self._digests[name]

    def load(self, digest: bytes) -> bytes:
        """Return the weights that a file names."""
        if len(digest) != hashlib.sha256().digest_size:
            raise DamagedError("it does not name its codec's weights; restore a backup")
        if (data := self._data.get(bytes(digest))) is None:
            known = ", ".join(f"{name} ({own.hex()[:12]})" for name, own in self._digests.items())
            raise MissingPluginError(
                f"was encoded with the weights of SHA-256 {digest.hex()}, but the installed codec "
                f"has other weights: {known}; install the release of it that wrote the file"
            )
        return data
