"""`ecgcodec verify`."""

import os
from typing import Any

import click

from ecgcodec.api.reading import open_file
from ecgcodec.cli import options
from ecgcodec.cli.messages import for_each, progress_bar, say, show_json
from ecgcodec.errors import EcgCodecError


@click.command("verify")
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path())
@click.option("--quick", is_flag=True, help="Check the stored checksums only. Needs no codec.")
@options.json_flag
@options.threads_flag
def command(files: tuple[str, ...], quick: bool, as_json: bool, threads: int | None) -> None:
    """Check every byte, decode every block and rebuild every source file, writing nothing."""
    results: list[dict[str, Any]] = []

    def verify(path: str) -> None:
        result: dict[str, Any] = {"file": path, "ok": False, "lossless": None, "error": None}
        results.append(result)
        try:
            stored = open_file(path, threads=threads)
            stored.container.check()
            if not quick:
                with progress_bar(os.path.basename(path)) as progress:
                    stored.verify(progress)
            result.update(ok=True, lossless=not stored.history)
        except EcgCodecError as error:
            result["error"] = str(error)
            raise
        say(f"{path}: ok{', checksums only' * quick}{', LOSSY' * bool(stored.history)}")

    try:
        for_each(files, verify)
    finally:
        if as_json:
            show_json(results)
