"""List every public name, signature and flag. Run it to add the new ones to public.txt."""

import dataclasses
import enum
import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

import click

import ecgcodec.toolkit
from ecgcodec.cli import group
from ecgcodec.registry import installed
from ecgcodec.registry.kinds import KINDS

PINNED = Path(__file__).with_name("public.txt")
MODULES = [
    "ecgcodec",
    *(f"ecgcodec.{name}" for name in ("errors", "recording", "registry", "testing", "toolkit")),
    *(
        f"ecgcodec.{name}"
        for name in ("testing.strategies", "integrations.numcodecs", "integrations.zarr")
    ),
    *(
        f"ecgcodec.toolkit.{module.name}"
        for module in pkgutil.iter_modules(ecgcodec.toolkit.__path__)
        if not module.name.startswith("_")
    ),
]


def parameters(name, function):
    """A line a parameter, so that adding an optional one changes no line."""
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
    except ValueError:
        return
    own = [p for p in signature.parameters.values() if p.name != "self" and p.name[0] != "_"]
    required = [p.name for p in own if p.default is p.empty and "VAR" not in p.kind.name]
    yield f"{name}({', '.join(required)})"
    for position, parameter in enumerate(own):
        if parameter.kind is parameter.VAR_KEYWORD:
            for keywords in getattr(parameter.annotation, "__args__", ()):
                yield from (f"{name} takes {key}" for key in keywords.__annotations__)
        elif parameter.default is not parameter.empty or parameter.kind is parameter.KEYWORD_ONLY:
            place = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {position}"
            plain = isinstance(parameter.default, int | float | str | None)
            yield f"{name} takes {parameter.name}{place}" + f" = {parameter.default!r}" * plain


def members(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in kind)
        return
    if issubclass(kind, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-3])
        return
    if dataclasses.is_dataclass(kind):
        yield from (
            f"{name}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_"
        )
    yield from parameters(name, kind)
    for base in kind.__mro__:
        for key, value in vars(base).items() if base.__module__.startswith("ecgcodec") else ():
            if key[0] != "_":
                value = getattr(kind, key)
                yield from (
                    parameters(f"{name}.{key}", value)
                    if inspect.isroutine(value) and callable(value)
                    else [f"{name}.{key}"]
                )


def python_names():
    seen = {}
    for module in map(import_module, MODULES):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            yield name
            if seen.setdefault(id(value), name) == name:
                if inspect.isclass(value) and value.__module__.startswith("ecgcodec"):
                    yield from members(name, value)
                elif inspect.isfunction(getattr(value, "py_func", value)):
                    yield from parameters(name, value)


def flags(name, command):
    yield f"$ {name}"
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            yield from (
                f"$ {name} {flag}{' VALUE' * (not parameter.is_flag)}" for flag in parameter.opts
            )
    if isinstance(command, click.Group):
        context = click.Context(command)
        for sub in command.list_commands(context):
            yield from flags(f"{name} {sub}", command.get_command(context, sub))


def plugins():
    for plugin in (
        p for kind in KINDS.values() for p in installed(kind) if p.distribution == "ecgcodec"
    ):
        name = f"{plugin.kind} {plugin.name}"
        yield name + (f" has id {plugin.id}" if hasattr(plugin, "id") else "")
        yield from (f"{name} takes {field.name}" for field in dataclasses.fields(plugin.options))


def public_lines():
    return {*python_names(), *flags("ecgcodec", group), *plugins()}


def pinned_lines():
    return set(PINNED.read_text("utf-8").splitlines()) if PINNED.exists() else set()


if __name__ == "__main__":
    PINNED.write_text(
        "".join(f"{line}\n" for line in sorted(pinned_lines() | public_lines())), "utf-8"
    )
