"""`ecgcodec archive repair` and `reindex`."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from ecgcodec.archive.patterns import Patterns
from ecgcodec.archive.remote_store import open_store
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import Store
from ecgcodec.archive.tree import Tree
from ecgcodec.archive.upkeep.reindex import reindex
from ecgcodec.archive.upkeep.repair import Aids, Repaired, repair
from ecgcodec.cli import options
from ecgcodec.cli.archive.shared import archive_argument, end, parity_flag, some_names, worker_flags
from ecgcodec.cli.messages import say, show, show_json
from ecgcodec.cli.options import OnePath
from ecgcodec.errors import warn


@click.command("repair")
@archive_argument
@click.option("--from", "copy", metavar="COPY", help="A second copy of the archive.")
@click.option("--source", metavar="SRC", type=OnePath(exists=True), help="The original tree.")
@click.option(
    "--accept-loss",
    "accepted",
    multiple=True,
    metavar="PATTERN",
    help="Record this as lost, if nothing mends it.",
)
@parity_flag
@worker_flags
@options.json_flag
def command(
    archive: str,
    copy: str | None,
    source: str | None,
    accepted: tuple[str, ...],
    parity: float,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Mend damage from parity, else a copy, else the source. Add parity where it is missing."""
    tree = None if source is None else Tree(Path(source).resolve())
    aids = Aids(None if copy is None else open_store(copy), tree, Patterns(accepted), parity)
    with Runner(jobs, scheduler) as runner:
        done = repair(Store.existing(archive), aids, runner)
    show_json(asdict(done)) if as_json else show("\n".join(_lines(archive, done)))
    end(done.errors)


def _lines(archive: str, done: Repaired) -> Iterator[str]:
    counts = {
        "shards mended from their parity": done.shards_from_parity,
        "shards taken from the copy": done.shards_from_copy,
        "shards written again": done.shards_rewritten,
        "parity files written": done.parity_written,
        "catalog rebuilt": int(done.catalog_rebuilt),
    }
    work = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    yield f"{archive}: {'NOT whole' if done.errors else 'whole'}: {work or 'nothing was changed'}."
    yield from some_names("Mended from the copy", done.from_copy)
    yield from some_names("Mended from the source", done.from_source)
    yield from some_names("Recorded as lost", done.accepted)


@click.command("reindex")
@archive_argument
@click.option("-f", "--force", is_flag=True, help="Forget what the shards no longer hold whole.")
@worker_flags
def reindex_command(archive: str, force: bool, jobs: int | None, scheduler: str | None) -> None:
    """Rebuild the catalog from the shards."""
    with Runner(jobs, scheduler) as runner:
        for path in reindex(archive, force, runner):
            warn(f"{path}: is no longer in the archive, or one of its versions is not")
    say(f"{archive}: the catalog is rebuilt")
