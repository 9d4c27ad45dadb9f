"""Find files that a recording left behind when another one took its name."""

import os
from collections.abc import Iterator

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.entries import Entry
from ecgcodec.archive.store import SHARDS_A_RUN
from ecgcodec.storage.names import name_of


def stale_files(catalog: Catalog, last_shard: int, first_shard: int = 0) -> dict[bytes, str]:
    """Return a warning for each such path, of recordings that these shards replaced.

    A restore puts such a file beside the new recording, where it would pass for a part of it.
    """
    found = {}
    for earlier, later in catalog.replaced_records(last_shard):
        for path in _left_behind(catalog, earlier, later, last_shard):
            if later.shard >= first_shard:
                found[path] = (
                    f"{name_of(path)}: is stale: it came with an earlier "
                    f"{later.files[0].name}, which run {later.shard // SHARDS_A_RUN} replaced; "
                    "do not use it with the new one"
                )
    return found


def _left_behind(
    catalog: Catalog, earlier: Entry, later: Entry, last_shard: int
) -> Iterator[bytes]:
    old, new = ({(file.path, file.digest) for file in entry.files} for entry in (earlier, later))
    if new <= old:
        return
    spans = [(path, path) for path, _ in old]
    if not old & new:
        # Nothing of the recording is left, so the other files of its name were not its own either.
        stem = os.path.splitext(earlier.files[0].path)[0]
        spans.append((stem + b".", stem + b"/"))
    for span in spans:
        for path, holder, start in catalog.stored_in(*span, last_shard):
            own = (holder, start) == (earlier.holder, earlier.start)
            older = holder // SHARDS_A_RUN < later.shard // SHARDS_A_RUN
            if own or (older and span[0] != span[1]):
                yield path
