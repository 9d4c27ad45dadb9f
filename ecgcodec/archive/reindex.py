"""Rebuild an archive's manifest from its shards."""

import os

from ecgcodec.archive.entries import Entry, Kind
from ecgcodec.archive.layout import Layout
from ecgcodec.archive.manifest import Manifest, draft, has_right_checksum, trusted
from ecgcodec.archive.members import Members, shard_faults
from ecgcodec.archive.verify import rebuild
from ecgcodec.errors import DamagedError, OutputError, warn
from ecgcodec.pipeline.outputs import StrPath

_VERSIONS = "SELECT path, kind, digest, lossy FROM files f CROSS JOIN entries e ON e.id = f.entry"
_WAY_OUT = "restore a backup, or use -f to forget them and then convert them again"


def reindex(folder: StrPath, force: bool) -> list[str]:
    """Rebuild the manifest from the whole members of the shards.

    Return the paths of which it drops a version, be it the latest or an earlier one.
    """
    layout = Layout.existing(folder)
    with layout.locked(), trusted(layout, []) as old, draft() as new:
        if not has_right_checksum(layout.manifest):
            _check_unlisted(layout, force)
        members = Members(layout)
        for number in layout.shard_numbers():
            new.add_shard(layout, number, keep=lambda entry: _is_whole(members, entry))
        lost = _lost(old, new)
        if lost and not force:
            raise OutputError(
                f"{folder}: {len(lost)} paths, such as {lost[0]!r}, are no longer whole in the "
                f"shards in every version; {_WAY_OUT}"
            )
        new.publish(layout, [])
    return lost


def _check_unlisted(layout: Layout, force: bool) -> None:
    """Without the old manifest, nothing names what the shards have lost."""
    faults = shard_faults(layout)
    if faults and not force:
        raise OutputError(f"{faults[0]}, so files may be missing; {_WAY_OUT}")
    for fault in faults:
        warn(f"{fault}, so files may be missing")
    warn(f"{layout.root}: without its old manifest, a shard that is missing cannot be noticed")


def _lost(old: Manifest, new: Manifest) -> list[str]:
    lost = {
        version[0]
        for version in old.rows(_VERSIONS)
        if version not in list(new.rows(f"{_VERSIONS} WHERE path = ?", version[0]))
    }
    # A file may have gone back to bytes that it once had, and then only their order tells.
    for path, _, digest in old.rows("SELECT path, max(entry), digest FROM files GROUP BY path"):
        if (entry := new.latest(path)) is None or entry.files[0].digest != digest:
            lost.add(path)
    return [os.fsdecode(path) for path in sorted(lost)]


def _is_whole(members: Members, entry: Entry) -> bool:
    try:
        if entry.files[0].kind == Kind.FILE:
            rebuild(members, entry, quick=True)
    except DamagedError:
        return False
    return True
