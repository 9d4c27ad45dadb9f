"""Rebuild an archive's manifest from its shards."""

import os

from ecgcodec.archive.catalog.catalog import has_right_checksum
from ecgcodec.archive.catalog.draft import checked_catalog, draft
from ecgcodec.archive.entries import Entry, Kind
from ecgcodec.archive.members import rebuild
from ecgcodec.archive.store import Store
from ecgcodec.errors import DamagedError, OutputError, warn
from ecgcodec.storage.locks import locked_folder
from ecgcodec.storage.outputs import StrPath

_WAY_OUT = "restore a backup, or use -f to forget them and then convert them again"


def reindex(folder: StrPath, force: bool) -> list[str]:
    """Rebuild the manifest from the whole members of the shards.

    Return the paths of which it drops a version, be it the latest or an earlier one.
    """
    store = Store.existing(folder)
    with locked_folder(store.root), checked_catalog(store, []) as old, draft() as new:
        if not has_right_checksum(store.catalog_path):
            _check_unlisted(store, force)
        for number in store.shard_numbers():
            new.add_shard(store, number, keep=lambda entry: _is_whole(store, entry))
        lost = list(map(os.fsdecode, old.missing_from(new)))
        if lost and not force:
            raise OutputError(
                f"{folder}: {len(lost)} paths, such as {lost[0]!r}, are no longer whole in the "
                f"shards in every version; {_WAY_OUT}"
            )
        new.publish(store, [])
    return lost


def _check_unlisted(store: Store, force: bool) -> None:
    """Without the old catalog, nothing names what the shards have lost."""
    faults = store.shard_faults()
    if faults and not force:
        raise OutputError(f"{faults[0]}, so files may be missing; {_WAY_OUT}")
    for fault in faults:
        warn(f"{fault}, so files may be missing")
    warn(f"{store.root}: without its old catalog, a shard that is missing cannot be noticed")


def _is_whole(store: Store, entry: Entry) -> bool:
    try:
        if entry.files[0].kind == Kind.FILE:
            rebuild(store, entry, quick=True)
    except DamagedError:
        return False
    return True
