"""`ecgcodec verify`."""

import click

from ecgcodec.api.reading import open_file
from ecgcodec.cli import options
from ecgcodec.cli.batch import Batch, Job, Report, is_named_ecgz
from ecgcodec.cli.messages import show_json
from ecgcodec.progress import Progress


@click.command("verify")
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path())
@click.option("--quick", is_flag=True, help="Check the stored checksums only. Needs no codec.")
@options.recursive_flag
@options.quiet_flag
@options.json_flag
@options.threads_flag
def command(
    files: tuple[str, ...],
    quick: bool,
    recursive: bool,
    quiet: bool,
    as_json: bool,
    threads: int | None,
) -> None:
    """Check every byte, decode every block and rebuild every source file, writing nothing."""

    def verify(job: Job, progress: Progress) -> Report:
        stored = open_file(job.path, threads=threads)
        stored.container.check()
        if not quick:
            stored.verify(progress)
        how = ", checksums only" * quick + ", LOSSY" * bool(stored.history)
        batch.say(f"{stored.name}: ok{how}")
        return {"lossless": not stored.history}

    with Batch("verifying", threads, quiet) as batch:
        batch.add(files, is_named_ecgz if recursive else None)
        batch.run(verify, ([job] for job in batch.jobs), {"lossless": None})
        batch.sum_up(f"{sum(report['ok'] for report in batch.reports):,} verified")
        if as_json:
            show_json(batch.reports)
