"""Options are frozen dataclasses. Help text, `--set` parsing and validation come from them."""

import dataclasses
import math
import numbers
import types
import typing
from collections.abc import Mapping
from functools import cache
from typing import Any, Literal, TypeVar

from ecgcodec.errors import UsageError

T = TypeVar("T")

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclasses.dataclass(frozen=True)
class NoOptions:
    """The options of a plugin that has none."""


def option(default: T, help: str, *, low: float | None = None, high: float | None = None) -> T:
    """Declare a field of an options class: bool, int, float, str or a Literal, or None too."""
    return dataclasses.field(default=default, metadata={"help": help, "low": low, "high": high})


@cache
def _hints(options: type) -> dict[str, Any]:
    return typing.get_type_hints(options)


def parse_options(options: type, values: Mapping[str, Any], owner: str) -> Any:
    """Build an options object from values or their text. Hyphens in keys count as underscores."""
    if not values:
        return options()
    fields = {field.name: field for field in dataclasses.fields(options)}
    parsed = {}
    for given, value in values.items():
        key = str(given).replace("-", "_")
        if key not in fields:
            known = f"its options are: {', '.join(fields)}" if fields else "it has none"
            raise UsageError(f"{owner} has no option {given!r}; {known}")
        hint = _hints(options)[key]
        try:
            parsed[key] = _convert(value, hint)
        except (TypeError, ValueError, KeyError, OverflowError):
            raise UsageError(
                f"option {key} of {owner} must be {_type_name(hint)}, not {value!r}"
            ) from None
        _check_range(parsed[key], fields[key], owner)
    return options(**parsed)


def describe_options(options: type) -> list[dict[str, Any]]:
    """Return the name, type, default and help of each option."""
    return [
        {
            "name": field.name,
            "type": _type_name(_hints(options)[field.name]),
            "default": None if field.default is dataclasses.MISSING else field.default,
            "help": field.metadata.get("help", ""),
        }
        for field in dataclasses.fields(options)
    ]


def _is_union(hint: Any) -> bool:
    return typing.get_origin(hint) in (typing.Union, types.UnionType)


def _convert(value: Any, hint: Any) -> Any:
    if _is_union(hint):
        members = typing.get_args(hint)
        if types.NoneType in members and value in (None, "none", "None"):
            return None
        return _convert(value, next(member for member in members if member is not types.NoneType))
    if typing.get_origin(hint) is Literal:
        return {str(choice): choice for choice in typing.get_args(hint)}[str(value)]
    if hint is bool:
        return _TRUTH[str(value).lower()]
    if isinstance(value, bool):
        raise TypeError
    if hint is int and isinstance(value, str | numbers.Integral):
        return int(value)
    if hint is float and math.isfinite(float(value)):
        return float(value)
    if hint is not float and isinstance(value, hint):
        return value
    raise TypeError


def _check_range(value: Any, field: dataclasses.Field[Any], owner: str) -> None:
    low, high = field.metadata.get("low"), field.metadata.get("high")
    if value is not None and low is not None and value < low:
        raise UsageError(f"option {field.name} of {owner} must be at least {low:g}, not {value}")
    if value is not None and high is not None and value > high:
        raise UsageError(f"option {field.name} of {owner} must be at most {high:g}, not {value}")


def _type_name(hint: Any) -> str:
    if _is_union(hint):
        return " or ".join(_type_name(member) for member in typing.get_args(hint))
    if typing.get_origin(hint) is Literal:
        return "one of " + ", ".join(map(str, typing.get_args(hint)))
    names = {bool: "true or false", int: "an integer", float: "a number", str: "text"}
    return "none" if hint is types.NoneType else names.get(hint, str(hint))
