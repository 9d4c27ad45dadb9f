"""The `ecgcodec` command. Each subcommand is a module here, imported only when it is run."""

import atexit
import gc
import sys
from importlib import import_module
from typing import Any

import click
from click.shell_completion import CompletionItem

import ecgcodec
from ecgcodec.cli.messages import reporting
from ecgcodec.storage.processes import ending_as_ctrl_c, prepare_streams

# Listed here so that `--help` imports none of them.
COMMANDS = {
    "encode": "Compress recordings into .ecgz files.",
    "decode": "Restore the original files, or export samples.",
    "info": "Show what .ecgz files hold.",
    "verify": "Check that .ecgz files decode and restore.",
    "recover": "Save what is left of a damaged .ecgz file.",
    "archive": "Convert, list, verify, mend and restore whole folders.",
    "compare": "Show what differs between two recordings.",
    "plot": "Draw a recording on ECG paper.",
    "view": "Look at a recording or an archive in your browser.",
    "beats": "Find, measure and label heartbeats.",
    "filter": "Filter a recording.",
    "train": "Fit a beat classifier to annotated records.",
    "bench": "Compare codecs on your own files.",
    "plugins": "List and check the installed plugins.",
    "doctor": "Show what is installed, and what is amiss.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [name for name in COMMANDS if name.startswith(incomplete)]
        commands = [CompletionItem(name, help=COMMANDS[name]) for name in names]
        return commands + click.Command.shell_complete(self, ctx, incomplete)

    def invoke(self, ctx: click.Context) -> Any:
        with ending_as_ctrl_c(), reporting():
            return super().invoke(ctx)


@click.group("ecgcodec", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(ecgcodec.__version__, prog_name="ecgcodec")
def group() -> None:
    """Compress electrocardiograms: the original bytes back, or a loss that is bounded and shown."""


def main() -> None:
    # The last search for cycles, at the exit, would take much of a short command's time.
    atexit.register(gc.freeze)
    prepare_streams()
    # On Windows click expands wildcards, which an archive's patterns must keep.
    group(prog_name="ecgcodec", windows_expand_args=sys.argv[1:2] != ["archive"])
