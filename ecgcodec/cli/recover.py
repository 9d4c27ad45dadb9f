"""`ecgcodec recover`."""

from dataclasses import asdict

import click

from ecgcodec.cli import options
from ecgcodec.cli.messages import say, show_json
from ecgcodec.decode.recover import recover
from ecgcodec.decode.stored_file import SUFFIX


@click.command("recover")
@click.argument("file", type=click.Path())
@click.option("-o", "--output", type=click.Path(), help="Default: NAME.recovered.ecgz.")
@options.force_flag
@options.json_flag
def command(file: str, output: str | None, force: bool, as_json: bool) -> None:
    """Copy what is whole in FILE into a new file, and list what was lost.

    Lost samples become gaps. FILE itself is never changed.
    """
    target = output or f"{file.removesuffix(SUFFIX)}.recovered{SUFFIX}"
    lost = recover(file, target, overwrite=force)
    for item in lost:
        say(f"{file}: lost {item}")
    say(f"{file} -> {target}: {'the rest is saved' if lost else 'nothing was lost'}")
    if as_json:
        show_json({"file": file, "output": target, "lost": [asdict(item) for item in lost]})
