"""`ecgcodec view`."""

import threading
import webbrowser
from contextlib import suppress
from typing import Any

import click

from ecgcodec.cli.messages import say, show
from ecgcodec.cli.options import reading_flags
from ecgcodec.viewer.server import Viewer
from ecgcodec.viewer.shown import Shown


@click.command("view")
@click.argument("source", metavar="FILE_OR_ARCHIVE", type=click.Path())
@click.option("--overlay", type=click.Path(), help="The decoded file or archive, to draw over it.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="Default: any free one.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@click.option("--identifying", is_flag=True, help="Show clock times, comments, ids and names.")
@reading_flags
def command(
    source: str,
    overlay: str | None,
    port: int,
    no_browser: bool,
    identifying: bool,
    reading: dict[str, Any],
) -> None:
    """Look at a recording or an archive in your browser. Only this machine can open the page."""
    with Viewer(Shown(source, overlay, identifying, reading), port) as viewer:
        show(viewer.address)
        say("Press Ctrl-C to stop.")
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=[viewer.address], daemon=True).start()
        with suppress(KeyboardInterrupt):
            viewer.serve_forever()
