"""Flags that several commands share."""

import functools
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import click

from ecgcodec.errors import UsageError
from ecgcodec.storage.names import expanded
from ecgcodec.times import parse_seconds

Command = Callable[..., Any]


class _Time(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "time"

    def convert(self, value: Any, param: Any, ctx: Any) -> Fraction:
        try:
            return parse_seconds(value)
        except UsageError as error:
            self.fail(str(error), param, ctx)


TIME = _Time()
"""Seconds, as 90, 1.5m or 0:01:30."""


class OnePath(click.Path):
    """A path among patterns. Where the shell expands no wildcards, only this does."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        path, *others = expanded(value)
        if others:
            self.fail(f"{value} stands for several paths; name one", param, ctx)
        return super().convert(path, param, ctx)


def split_names(_ctx: object, _param: object, value: str | None) -> list[str] | None:
    """A callback for a flag that takes names with commas between them."""
    return None if value is None else [name.strip() for name in value.split(",")]


def split_pairs(_ctx: object, _param: object, values: Iterable[str]) -> dict[str, str] | None:
    """A callback for a repeated flag that takes KEY=VALUE."""
    pairs = [value.partition("=") for value in values]
    if not all(equals for _, equals, _ in pairs):
        raise click.BadParameter("write it as KEY=VALUE")
    return {key.strip(): value for key, _, value in pairs} or None


json_flag = click.option("--json", "as_json", is_flag=True, help="Report as JSON.")
quiet_flag = click.option("-q", "--quiet", is_flag=True, help="Show only warnings and errors.")
recursive_flag = click.option("-r", "--recursive", is_flag=True, help="Take the files of folders.")
force_flag = click.option("-f", "--force", is_flag=True, help="Overwrite existing files.")
clock_flag = click.option("--identifying", is_flag=True, help="Show times by the clock.")
threads_flag = click.option(
    "--threads", type=click.IntRange(0), metavar="N", help="Threads to use. Default: all cores."
)

_SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "level": (
        "--level",
        {"type": click.Choice(["fast", "default", "max"]), "help": "Lossless effort."},
    ),
    "preset": ("--preset", {"metavar": "NAME", "help": "Lossy: diagnostic or monitoring."}),
    "codec": ("--codec", {"metavar": "NAME", "help": "A codec from `ecgcodec plugins`."}),
    "options": (
        "--set",
        {
            "multiple": True,
            "metavar": "KEY=VALUE",
            "callback": split_pairs,
            "help": "Codec option.",
        },
    ),
    "block": ("--block", {"type": TIME, "help": "Length of a block. Short ones seek faster."}),
    "max_error": ("--max-error", {"metavar": "E", "help": "Lossy: largest error, as 2 or 10uV."}),
    "rms": ("--rms", {"metavar": "E", "help": "Lossy: RMS error, in counts or as 10uV."}),
    "prdn": ("--prdn", {"type": float, "help": "Lossy: error in percent, mean removed."}),
    "prd": ("--prd", {"type": float, "help": "Lossy: error in percent of the stored integers."}),
    "ratio": ("--ratio", {"type": float, "help": "Lossy: a compression ratio to reach."}),
    "filters": (
        "--filter",
        {"multiple": True, "metavar": "NAME[:KEY=VALUE]", "help": "Filter before lossy encoding."},
    ),
    "lossy_leads": (
        "--lossy-leads",
        {"metavar": "A,B", "callback": split_names, "help": "Allow loss on these non-ECG signals."},
    ),
}
_READING: dict[str, tuple[str, dict[str, Any]]] = {
    "fs": ("--fs", {"type": float, "metavar": "HZ", "help": "The rate, where a source has none."}),
    "format": ("--format", {"metavar": "NAME", "help": "The source's format, if it is mistaken."}),
    "format_options": (
        "--read",
        {
            "multiple": True,
            "metavar": "KEY=VALUE",
            "callback": split_pairs,
            "help": "Format option.",
        },
    ),
}


def _bundled(
    flags: dict[str, tuple[str, dict[str, Any]]], argument: str
) -> Callable[[Command], Command]:
    """Return a decorator that adds flags, and hands those that were given over as one dict."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(*args: Any, **values: Any) -> Any:
            given = {name: value for name in flags if (value := values.pop(name)) not in (None, ())}
            return command(*args, **values, **{argument: given})

        decorated: Command = gather
        for name, (flag, attributes) in reversed(flags.items()):
            decorated = click.option(flag, name, **attributes)(decorated)
        return decorated

    return decorate


settings_flags = _bundled(_SETTINGS, "settings")
"""Gives a command `settings`: keywords for `ecgcodec.write`."""

reading_flags = _bundled(_READING, "reading")
"""Gives a command `reading`: keywords for `ecgcodec.open`."""
