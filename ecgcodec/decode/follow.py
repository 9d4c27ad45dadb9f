"""Keep up with an .ecgz that is still being written."""

from ecgcodec.container.growing import GrowingContainer
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import warn
from ecgcodec.recording import Blob
from ecgcodec.storage.blobs import renewed
from ecgcodec.storage.opening import Source, open_growing


class GrowingFile:
    """A path or a seekable file object. Anything else stays as it was when it was opened."""

    def __init__(self, source: Source, threads: int | None, decompressor: str | None) -> None:
        blob, self.name = open_growing(source)
        self._threads, self._decompressor = threads, decompressor
        self._view = self._look(blob, None)

    @property
    def finished(self) -> bool:
        return self._view[0].finished

    def latest(self) -> StoredFile:
        """Return the file as it is now. Only what was added since the last call is read."""
        container, stored = self._view
        if not container.finished:
            blob = renewed(container.blob)
            # A resumed writer may replace a torn record with one of the same size.
            if blob.size != container.stop:
                _, stored = self._view = self._look(blob, container)
        return stored

    def _look(
        self, blob: Blob, earlier: GrowingContainer | None
    ) -> tuple[GrowingContainer, StoredFile]:
        container = GrowingContainer(blob, self.name, earlier)
        if earlier is None and container.ends_in_zeros():
            warn(f"{self.name}: ends in {container.dropped()}")
        return container, StoredFile(
            container, threads=self._threads, decompressor=self._decompressor
        )
