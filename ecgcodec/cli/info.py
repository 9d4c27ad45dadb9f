"""`ecgcodec info`."""

from collections.abc import Iterator
from typing import Any

import click

from ecgcodec.api.reading import open_file
from ecgcodec.archive.listing import opened, overview
from ecgcodec.archive.lookup import split_address
from ecgcodec.archive.remote_store import open_store
from ecgcodec.archive.runners import Runner
from ecgcodec.cli import options
from ecgcodec.cli.batch import STANDARD, Batch, Job
from ecgcodec.cli.messages import counted, show, show_json, size_text, table
from ecgcodec.decode.inventory import inventory
from ecgcodec.storage.opening import located_at


@click.command("info")
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path())
@click.option("--identifying", is_flag=True, help="Show the start time and comments too.")
@options.json_flag
def command(files: tuple[str, ...], identifying: bool, as_json: bool) -> None:
    """Show a file's signals, any loss, and the bytes in each section. An archive is summed up.

    With --json, one file gives an object and several give a list.
    """
    reports: list[dict[str, Any]] = []

    def report(job: Job, _: object) -> None:
        if (address := split_address(located_at(job.path))) and not address[1]:
            store = open_store(address[0])
            with Runner() as runner, opened(store, runner) as catalog:
                reports.append(overview(store, catalog))
            lines = _archive_lines(reports[-1])
        else:
            reports.append(inventory(open_file(job.path), identifying))
            reports[-1] |= {"file": STANDARD} if job.shown == STANDARD else {}
            lines = _lines(reports[-1])
        if not as_json:
            show("\n".join(lines) + "\n")

    with Batch() as batch:
        batch.add(files)
        batch.run(report, [batch.jobs])
        if as_json and (reports or len(files) > 1):
            show_json(reports if len(files) > 1 else reports[0])


def _number(value: float | None, absent: str = "varies") -> str:
    return absent if value is None else f"{value:.6g}"


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    state = "lossless" if facts["lossless"] else "LOSSY: not the original samples"
    yield f"{facts['file']}: {facts['bytes']:,} bytes, format {facts['version']}, {state}"
    if facts["samples"]:
        yield (
            f"{facts['duration']:g} s, {facts['samples']:,} samples, "
            f"{facts['bits_per_sample']:.3f} bits a sample, overall ratio {facts['ratio']:.2f}"
        )
    if stack := facts.get("stack"):
        records = f"a stack of {counted(stack['records'], 'record')} of {stack['duration']:g} s"
        yield records if stack["whole"] else f"one of {records}; the sizes are the whole stack's"
    for name, count in facts["codecs"].items():
        yield f"codec {name}: {count} block{'s' * (count > 1)}"
    for name, value in facts["codec_counts"].items():
        yield f"  {name.replace('_', ' ')}: {_number(value)}"
    if facts.get("start_time"):
        yield f"start: {facts['start_time']}"
    yield from (f"comment: {comment}" for comment in facts.get("comments", ()))
    yield from _signals(facts["signals"])
    if groups := facts.get("groups"):
        headings = "group", "seconds", "annotations", "start"
        cells = [
            [name, f"{seconds:g}", *("unknown" if value is None else value for value in rest)]
            for name, seconds, *rest in (group.values() for group in groups)
        ]
        yield from table(headings[: len(cells[0])], cells)
    yield from _history(facts["history"])
    if facts["source_files"]:
        rows = [(file["name"], f"{file['bytes']:,}") for file in facts["source_files"]]
        yield from table((f"source ({facts['format'] or 'bytes'})", "bytes"), rows)
    yield from table(("section", "bytes"), [(k, f"{v:,}") for k, v in facts["sections"].items()])


def _archive_lines(facts: dict[str, Any]) -> Iterator[str]:
    state = "lossless" if facts["lossless"] else f"LOSSY in {facts['lossy_records']:,} records"
    yield f"{facts['file']}: an archive of {counted(facts['records'], 'record')}, {state}"
    yield (
        f"{counted(facts['files'], 'file')} of {size_text(facts['source_bytes'])} "
        f"in {size_text(facts['bytes'])} before parity; {facts['duration'] / 3600:,.2f} hours; "
        f"{counted(facts['patients'], 'patient')} with an id"
    )
    protected = facts["shards_with_parity"]
    parity = "" if protected is None else f", {protected:,} with parity"
    yield f"{counted(facts['runs'], 'run')}; {counted(facts['shards'], 'shard')}{parity}"
    for key in ("erased_files", "lost_files"):
        yield from [f"{facts[key]:,} {key.replace('_', ' ')}"] if facts[key] else []
    for key, heading in (("formats", "format"), ("leads", "leads"), ("rates", "Hz")):
        yield from table((heading, "records"), [(k, f"{v:,}") for k, v in facts[key].items()])


def _signals(signals: list[dict[str, Any]]) -> Iterator[str]:
    grouped = len({signal["group"] for signal in signals}) > 1
    rows = [
        (
            f"{signal['group']}/{signal['name']}" if grouped else signal["name"],
            signal["kind"],
            _number(signal["fs"]),
            f"{signal['samples']:,}",
            signal["bits"],
            signal["unit"] if signal["calibrated"] else "uncalibrated",
            _number(signal["gain"]),
            _number(signal["baseline"]),
            signal["gaps"],
        )
        for signal in signals
    ]
    if rows:
        yield from table(
            ("signal", "kind", "Hz", "samples", "bits", "unit", "gain", "baseline", "gaps"), rows
        )


def _history(steps: list[dict[str, Any]]) -> Iterator[str]:
    filtered = False
    for step in steps:
        asked = " ".join(filter(None, (step["method"], step["setting"])))
        if step["kind"] == "filter":
            filtered = True
            yield f"\nfiltered: {asked}"
            continue
        yield f"\nloss: {asked}" + (", against the filtered signal" if filtered else "")
        rows = [
            (
                lead["name"],
                *(_number(lead[key], "inf") for key in ("max_error", "rms", "prd", "prdn")),
            )
            for lead in step["leads"]
        ]
        if rows:
            yield from table(("measured on", "max error", "RMS (counts)", "PRD %", "PRDN %"), rows)
