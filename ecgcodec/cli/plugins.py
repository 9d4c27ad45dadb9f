"""`ecgcodec plugins`."""

import secrets
import sys
import traceback
from typing import Any

import click

from ecgcodec.cli import options
from ecgcodec.cli.messages import FAILURE, complain, show, show_json
from ecgcodec.errors import EcgCodecError, MissingPluginError, UsageError
from ecgcodec.extras import require_extra
from ecgcodec.registry import CodecPlugin, FormatPlugin, Plugin, StoredPlugin, find, installed
from ecgcodec.registry.discovery import broken_distributions, id_of
from ecgcodec.registry.kinds import KINDS
from ecgcodec.registry.options import describe_options

_KIND = click.option("--kind", type=click.Choice(list(KINDS)), help="Only plugins of this kind.")


def _installed(kind: str | None) -> list[Plugin[Any]]:
    return [plugin for name in ([kind] if kind else KINDS) for plugin in installed(KINDS[name])]


@click.group("plugins", invoke_without_command=True)
@_KIND
@click.option("-v", "--verbose", is_flag=True, help="Show each plugin's options too.")
@options.json_flag
@click.pass_context
def command(ctx: click.Context, kind: str | None, verbose: bool, as_json: bool) -> None:
    """List the installed plugins, and those that fail to load."""
    if ctx.invoked_subcommand is not None:
        return
    listed = entries(kind)
    if as_json:
        show_json(listed)
        return
    width = max((len(entry["name"]) for entry in listed), default=0)
    for entry in listed:
        origin = "" if entry["distribution"] == "ecgcodec" else f" [{entry['distribution']}]"
        text = f"BROKEN: {entry['error']}" if entry["error"] else entry["summary"] + origin
        show(f"{entry['kind']:12} {entry['name']:{width}}  {text}")
        for option in entry.get("options", ()) if verbose else ():
            show(
                f"{'':14} {option['name']}={option['default']} ({option['type']}) {option['help']}"
            )


def entries(kind: str | None = None) -> list[dict[str, Any]]:
    """Describe the installed plugins, and the packages that fail to load."""
    return [_entry(plugin) for plugin in _installed(kind)] + [
        {"kind": "broken", "name": name, "summary": "", "distribution": name, "error": reason}
        for name, reason in broken_distributions().items()
    ]


def _entry(plugin: Plugin[Any]) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "kind": plugin.kind,
        "name": plugin.name,
        "summary": plugin.summary,
        "distribution": plugin.distribution,
        "options": describe_options(plugin.options),
        "error": None,
    }
    if isinstance(plugin, StoredPlugin):
        entry |= {"id": plugin.id, "version": plugin.version}
    if isinstance(plugin, CodecPlugin):
        promises = ("lossless", "portable", "incremental", "stores_points", "weight_bytes")
        entry |= {name: getattr(plugin, name) for name in promises}
        entry["bounds"] = sorted(plugin.bounds)
    try:
        find(type(plugin), plugin.name)
        if plugin.distribution != "ecgcodec":
            _ = plugin.worker
    except EcgCodecError as error:
        entry["error"] = str(error)
    return entry


@command.command("check")
@click.argument("name")
@_KIND
@click.option("--examples", type=click.IntRange(1), default=100, help="Examples for each property.")
@click.option(
    "--sample",
    "samples",
    multiple=True,
    metavar="FILE",
    type=click.Path(exists=True, dir_okay=False),
    help="A valid file of a format.",
)
@click.option("--seed", metavar="N|random", help="Draw other examples than the usual ones.")
def check(
    name: str, kind: str | None, examples: int, samples: tuple[str, ...], seed: str | None
) -> None:
    """Hold the plugin NAME, or `all`, to its promises. Print the smallest input that breaks one."""
    plugins = [p for p in _installed(kind) if name in (p.name, id_of(p))] or _installed(kind) * (
        name == "all"
    )
    if not plugins:
        raise MissingPluginError(f"there is no {kind or 'plugin'} {name!r}; see `ecgcodec plugins`")
    if samples and (len(plugins) > 1 or not isinstance(plugins[0], FormatPlugin)):
        raise UsageError("--sample is for one format; name it, with --kind format if need be")
    if seed == "random":
        show(f"seed {(seed := str(secrets.randbelow(10**9)))}")
    if seed is not None and not seed.isdecimal():
        raise UsageError(f"--seed takes a whole number or 'random', not {seed!r}")
    require_extra("check", "checking a plugin")
    from ecgcodec.testing import checks_for

    failed = False
    for one in (one for plugin in plugins for one in checks_for(plugin, samples)):
        try:
            worked = one.run(examples, seed=None if seed is None else int(seed))
            advice = "; give --sample FILE" if isinstance(one.plugin, FormatPlugin) else ""
            show(
                f"ok      {one}" if worked else f"skipped {one}: it had nothing to work on{advice}"
            )
        except Exception as error:
            failed = True
            show(f"FAILED  {one}\n{type(error).__name__}: {error}")
            for place in traceback.extract_tb((error.__cause__ or error).__traceback__)[-1:]:
                show(f"at {place.filename}, line {place.lineno}, in {place.name}")
            show("\n".join(getattr(error, "__notes__", ())))
    if failed:
        complain(f"{name} breaks its promises")
        sys.exit(FAILURE)
