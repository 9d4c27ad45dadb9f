"""`ecgcodec archive`, a module a command."""

import click

from ecgcodec.cli.archive import convert, copy, erase, listing, repair, restore, verify


@click.group("archive")
def command() -> None:
    """Keep a whole folder as an archive: convert, list, prove, restore, erase from and mend it."""


for each in (convert, listing, verify, restore, copy, erase, repair):
    command.add_command(each.command)
command.add_command(repair.reindex_command)
