"""Rebuild an archive's manifest from its shards."""

from ecgcodec.archive.catalog.catalog import has_right_checksum
from ecgcodec.archive.catalog.draft import checked_catalog, draft
from ecgcodec.archive.facts import Survey, survey
from ecgcodec.archive.members import is_whole
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import REPAIR, Store
from ecgcodec.errors import OutputError, warn
from ecgcodec.storage.names import name_of
from ecgcodec.storage.outputs import StrPath

_WAY_OUT = f"{REPAIR}, and -f forgets them"


def reindex(folder: StrPath, force: bool, runner: Runner) -> list[str]:
    """Rebuild the manifest from the whole members of the shards.

    Return the paths of which it drops a version, be it the latest or an earlier one.
    """
    store = Store.existing(folder)
    with store.locked(), draft() as new:
        if not has_right_checksum(store.catalog_path):
            _check_unlisted(store, force)
        for found, broken in runner.map(_survey, [(store, n) for n in store.shard_numbers()]):
            new.add_shard(found, broken)
        # Windows replaces no file that is open, so the old catalog is closed first.
        with checked_catalog(store, [], runner) as old:
            lost = list(map(name_of, old.missing_from(new)))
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


def _survey(task: tuple[Store, int]) -> tuple[Survey, set[int]]:
    """Return a shard's survey, and the offsets of the entries whose members are damaged."""
    found = survey(task)
    return found, {entry.offset for entry in found.entries if not is_whole(task[0], entry)}
