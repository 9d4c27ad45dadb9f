"""`ecgcodec archive verify`."""

from dataclasses import asdict

import click

from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.remote_store import open_store
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.upkeep.audit import audit
from ecgcodec.archive.upkeep.verify import verify
from ecgcodec.cli import options
from ecgcodec.cli.archive.shared import (
    LOSSY,
    archive_argument,
    byte_bar,
    end,
    some_names,
    worker_flags,
)
from ecgcodec.cli.messages import counted, show, show_json
from ecgcodec.errors import UsageError
from ecgcodec.storage.opening import shown_as


@click.command("verify")
@archive_argument
@click.option("--quick", is_flag=True, help="Check the stored checksums only.")
@click.option("--against", metavar="SRC_DIR", help="Say which of these files are safe to delete.")
@click.option("--report", metavar="FILE", help="With --against: write a list for sha256sum -c.")
@options.force_flag
@worker_flags
@options.json_flag
def command(
    archive: str,
    quick: bool,
    against: str | None,
    report: str | None,
    force: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Decode everything, and check it against its SHA-256."""
    if (report and not against) or (quick and against):
        raise UsageError("--report needs --against, which decodes everything and so has no --quick")
    store, faults, proof = open_store(archive), list[str](), None
    with (
        Runner(jobs, scheduler) as runner,
        checked_catalog(store, faults, runner) as catalog,
        byte_bar("verifying") as bar,
    ):
        if against is None:
            found = verify(store, catalog, runner, quick=quick, progress=bar)
        else:
            found, proof = audit(store, catalog, runner, against, report, force, bar)
    found.errors += faults
    unsafe = [f"{path}: keep it: {why}" for path, why in proof.unsafe.items()] if proof else []
    if as_json:
        show_json(
            {
                "ok": not (found.errors or unsafe),
                **asdict(found),
                **(asdict(proof) if proof else {}),
            }
        )
    else:
        state = "NOT whole" if found.errors else "whole"
        state += f", {counted(len(found.damaged), 'member')} damaged" * bool(found.damaged)
        how = ", by their checksums only" * quick
        show(f"{shown_as(archive)}: {state}: {counted(found.files, 'file')}{how}.")
        if found.lossy:
            show(LOSSY)
        for line in some_names("Lost, and accepted as lost", found.lost):
            show(line)
        if found.without_parity:
            shards = counted(found.without_parity, "shard")
            show(f"There is no parity for {shards}; `ecgcodec archive repair` adds it.")
        if proof and proof.unpacked:
            show(
                f"{len(proof.unpacked):,} zip, tar or gzip files were checked member by member. "
                "Their members restore exactly; those wrappers themselves do not."
            )
        if proof:
            show(
                f"Safe to delete: {counted(proof.safe_files, 'file')}. "
                f"Paths to keep: {len(proof.unsafe):,}."
            )
            show(f"Archive digest: {proof.digest}")
    end(found.errors + unsafe)
