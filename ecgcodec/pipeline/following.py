"""Keep up with an .ecgz that is still being written."""

import os
from typing import Any

from ecgcodec.container.growing import GrowingContainer
from ecgcodec.pipeline.stored import StoredFile
from ecgcodec.recording import Blob
from ecgcodec.recording.disk import FileBlob, StreamBlob


class AppendedBlob(FileBlob):
    """The bytes that a file had when it was looked at. It may grow meanwhile."""

    def _same(self, status: os.stat_result) -> bool:
        return os.path.samestat(status, self.status)


class GrowingFile:
    """A path or a seekable file object. Anything else is `blob`, and stays so."""

    def __init__(
        self, source: Any, blob: Blob, name: str, threads: int | None, decompressor: str | None
    ) -> None:
        self.name, self._threads, self._decompressor = name, threads, decompressor
        blob = AppendedBlob(source) if isinstance(blob, FileBlob) else blob
        self._view = self._look(blob, None)

    @property
    def finished(self) -> bool:
        return self._view[0].finished

    def latest(self) -> StoredFile:
        """Return the file as it is now. Only what was added since the last call is read."""
        container, stored = self._view
        if not container.finished:
            blob = _renewed(container.blob)
            # A resumed writer may replace a torn record with one of the same size.
            if blob.size != container.stop:
                _, stored = self._view = self._look(blob, container)
        return stored

    def _look(
        self, blob: Blob, earlier: GrowingContainer | None
    ) -> tuple[GrowingContainer, StoredFile]:
        container = GrowingContainer(blob, self.name, earlier)
        return container, StoredFile(
            container, threads=self._threads, decompressor=self._decompressor
        )


def _renewed(blob: Blob) -> Blob:
    if isinstance(blob, AppendedBlob):
        return AppendedBlob(blob.path)
    return blob.renewed() if isinstance(blob, StreamBlob) else blob
