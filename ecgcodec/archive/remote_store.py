"""An archive behind a URL. It is only read."""

from typing import Any

from ecgcodec.archive.catalog.catalog import CRC_AT, has_right_checksum
from ecgcodec.archive.store import CATALOG, Store
from ecgcodec.errors import DamagedError, SourceError
from ecgcodec.recording import Blob
from ecgcodec.storage.files import first_bytes
from ecgcodec.storage.opening import located_at
from ecgcodec.storage.origin import MissingFileError, Origin
from ecgcodec.storage.outputs import OWNER_ONLY, NewFile, StrPath, writing
from ecgcodec.storage.remote import Remote, RemoteBlob

_DOWNLOADS = 2
# Each keeps what it last fetched, which is up to a few megabytes.
_SHARDS_KEPT = 8


def open_store(source: StrPath | Remote) -> Store:
    """Open an archive for reading, wherever it is."""
    if not isinstance(source := located_at(source), Remote):
        return Store.existing(source)
    store = RemoteStore(source)
    store.fetch_catalog()
    return store


class RemoteStore(Store):
    """Its `root` is a folder of the user's cache, which holds a copy of the catalog."""

    def __init__(self, remote: Remote) -> None:
        super().__init__(remote.cache_path())
        self._remote, self.name = remote, str(remote).rstrip("/")

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteStore, (self._remote,)

    def fetch_catalog(self) -> None:
        """Download the catalog, unless the copy has the checksum that the first bytes now state."""
        for _ in range(_DOWNLOADS):
            try:
                blob = self._open(CATALOG)
            except MissingFileError:
                raise SourceError(f"{self.name}: is no archive, or lacks its {CATALOG}") from None
            if self._is_copy_of(blob) and has_right_checksum(self.catalog_path):
                return
            with writing(str(self.root)):
                self.root.mkdir(0o700, parents=True, exist_ok=True)
            with NewFile(self.catalog_path, [OWNER_ONLY]) as copy:
                for chunk in blob.chunks():
                    copy.write(chunk)
                copy.commit(overwrite=True, sync=False)
            if has_right_checksum(self.catalog_path):
                return
        raise DamagedError(f"{self.name}/{CATALOG}: is damaged; upload it again")

    def has_changed(self, catalog: Origin) -> bool:
        return super().has_changed(catalog) or not self._is_copy_of(self._open(CATALOG))

    def _is_copy_of(self, catalog: Blob) -> bool:
        return catalog.read(0, CRC_AT.stop) == first_bytes(str(self.catalog_path), CRC_AT.stop)

    def _most_shards(self) -> int:
        return _SHARDS_KEPT

    def _open(self, name: str, size: int | None = None) -> Blob:
        return RemoteBlob(self._remote.below(name), size)

    def _names(self, folder: str) -> list[str]:
        return self._remote.below(folder).names()
