"""`ecgcodec archive erase`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict

import click

from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import Store
from ecgcodec.archive.upkeep.erase import OUT_OF_REACH, Erased, erase
from ecgcodec.cli import options
from ecgcodec.cli.archive.shared import (
    archive_argument,
    pattern_arguments,
    some_names,
    worker_flags,
)
from ecgcodec.cli.messages import counted, say, show, show_json
from ecgcodec.errors import EcgCodecError


@click.command("erase")
@archive_argument
@pattern_arguments
@click.option("--patient", metavar="ID", help="Erase the records that have this patient's id.")
@click.option("--dry-run", is_flag=True, help="Only show what would go.")
@click.option("-y", "--yes", is_flag=True, help="Do not ask.")
@worker_flags
@options.json_flag
def command(
    archive: str,
    patterns: tuple[str, ...],
    patient: str | None,
    dry_run: bool,
    yes: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Remove for good every version of the folders, records and files that match a PATTERN."""

    def agrees(plan: Erased) -> bool:
        for line in _plan_lines(plan):
            say(line) if as_json else show(line)
        if dry_run or yes:
            return not dry_run
        with suppress(click.Abort):
            if click.confirm("Erase them for good?", err=True):
                return True
        raise EcgCodecError("nothing was erased; answer yes, or give --yes")

    with Runner(jobs, scheduler) as runner:
        done = erase(Store.existing(archive), patterns, patient, runner, agrees)
    if as_json:
        show_json(asdict(done))
    elif done.receipt:
        show(f"Erased. The receipt, which names nobody, is {done.receipt}.\n{OUT_OF_REACH}")
    else:
        show("Nothing was changed." if done.paths else "That was erased already.")


def _plan_lines(plan: Erased) -> Iterator[str]:
    yield from (f"  {path}" for path in plan.paths)
    yield (
        f"That is {counted(len(plan.paths), 'path')} in {counted(plan.versions, 'version')}, of "
        f"{counted(plan.records, 'record')}. {counted(plan.shards, 'shard')} would be "
        "written again."
    )
    yield from some_names("Kept, since another recording has them too", plan.kept)
    yield from some_names("NOT erased, though they have the name of a record that is", plan.beside)
    yield from some_names("NOT erased, though they hold a copy of a file that is", plan.wrappers)
