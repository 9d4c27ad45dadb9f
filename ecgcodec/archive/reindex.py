"""Rebuild an archive's manifest from its shards."""

import os

from ecgcodec.archive.entries import Entry, Kind
from ecgcodec.archive.layout import Layout
from ecgcodec.archive.manifest import draft, trusted
from ecgcodec.archive.members import Members
from ecgcodec.archive.verify import rebuild
from ecgcodec.errors import DamagedError, OutputError
from ecgcodec.pipeline.outputs import StrPath


def reindex(folder: StrPath, force: bool) -> list[str]:
    """Rebuild the manifest from the whole members of the shards. Return the paths that it drops."""
    layout = Layout.existing(folder)
    with layout.locked(), trusted(layout, []) as old, draft() as new:
        members = Members(layout)
        for number in layout.shard_numbers():
            new.add_shard(layout, number, keep=lambda entry: _is_whole(members, entry))
        known = old.rows("SELECT path, max(entry), digest FROM files GROUP BY path")
        lost = [
            os.fsdecode(path)
            for path, _, digest in known
            if (entry := new.latest(path)) is None or entry.files[0].digest != digest
        ]
        if lost and not force:
            raise OutputError(
                f"{folder}: {len(lost)} paths, such as {lost[0]!r}, are no longer whole in the "
                "shards; restore a backup, or use -f to forget them and then convert them again"
            )
        new.publish(layout, [])
    return lost


def _is_whole(members: Members, entry: Entry) -> bool:
    try:
        if entry.files[0].kind == Kind.FILE:
            rebuild(members, entry, quick=True)
    except DamagedError:
        return False
    return True
