"""The values at which a plugin's options are tried, from their dataclass."""

import dataclasses
import random
import types
import typing
from itertools import zip_longest
from typing import Any, Literal

_EVERY_VALUE_UP_TO = 64
_COMBINATIONS = 60
# A wide range is mostly one of effort, such as epochs, whose top would take hours.
_MOST_TIMES_THE_DEFAULT = 4


def option_cases(options: type) -> list[dict[str, Any]]:
    """Return each value of each option alone, an option in turn, and then random combinations."""
    hints = typing.get_type_hints(options)
    values = {
        field.name: [
            v for v in dict.fromkeys(_values(hints[field.name], field)) if v != field.default
        ]
        for field in dataclasses.fields(options)
    }
    values = {name: some for name, some in values.items() if some}
    alone = zip_longest(*([{name: value} for value in some] for name, some in values.items()))
    cases, choose = [case for turn in alone for case in turn if case], random.Random(0)
    for _ in range(_COMBINATIONS if len(values) > 1 else 0):
        names = choose.sample(list(values), choose.randint(2, min(len(values), 4)))
        if (case := {name: choose.choice(values[name]) for name in sorted(names)}) not in cases:
            cases.append(case)
    return cases


def _values(hint: Any, field: dataclasses.Field[Any]) -> list[Any]:
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return [value for member in typing.get_args(hint) for value in _values(member, field)]
    if typing.get_origin(hint) is Literal:
        return list(typing.get_args(hint))
    if hint not in (int, float):
        return [False, True] if hint is bool else [None] if hint is types.NoneType else []
    usual = field.default if isinstance(field.default, int | float) else 1
    low, high = field.metadata.get("low"), field.metadata.get("high")
    low = min(0, usual) if low is None else low
    reach = max(_MOST_TIMES_THE_DEFAULT * abs(usual), low + _EVERY_VALUE_UP_TO)
    high = reach if high is None else min(high, reach)
    edges = [low, high, usual / 2, usual * 2, (low + high) / 2]
    if hint is int:
        edges = [
            *map(int, edges),
            usual - 1,
            usual + 1,
            *range(int(low), int(low) + _EVERY_VALUE_UP_TO),
        ]
    return [hint(value) for value in edges if low <= value <= high]
