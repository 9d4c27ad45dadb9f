"""Find the properties that apply to a plugin, and run them."""

import os
import pkgutil
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from ecgcodec.errors import EcgCodecWarning
from ecgcodec.registry import Plugin, installed
from ecgcodec.registry.kinds import KINDS

Cases = Callable[[Any, Sequence[Path]], Iterable[Mapping[str, Any]]]

_PROPERTIES = "ecgcodec.testing.properties"
_LEAST_CASES, _SECONDS_AN_EXAMPLE = 2, 0.1


@dataclass(frozen=True)
class Property:
    """A promise: `test(plugin, **drawn)` raises where it is broken."""

    kind: type[Plugin[Any]]
    test: Callable[..., None]
    applies: Callable[[Any], bool]
    strategies: Mapping[str, Any]
    always: Sequence[Mapping[str, Any]]
    cases: "Cases | None" = None


def holds(
    kind: type[Plugin[Any]],
    *,
    when: Callable[[Any], bool] = lambda plugin: True,
    always: Sequence[Mapping[str, Any]] = (),
    cases: "Cases | None" = None,
    **strategies: Any,
) -> Callable[[Callable[..., None]], Property]:
    """Make a function a property of every plugin of a kind.

    `always` lists fixed examples. `cases` gives those that depend on the plugin and its sample
    files. With strategies, one of them is drawn for each example. Without, they are tried in order,
    for as long as the number of examples allows.
    """
    return lambda test: Property(kind, test, when, strategies, always, cases)


class NothingToCheck(BaseException):
    """Raised by a property that turns out not to apply. Hypothesis lets it pass."""


class _Hung(BaseException):
    """Not an `Exception`, so that Hypothesis does not shrink it by hanging again."""


@dataclass(frozen=True)
class Check:
    """One property of one plugin."""

    plugin: Plugin[Any]
    name: str
    _property: Property = field(repr=False)
    _samples: Sequence[Path] = ()

    def __str__(self) -> str:
        return f"{self.plugin.kind}-{self.plugin.name}-{self.name}"

    def run(self, examples: int = 50, *, timeout: float = 300, seed: int | None = None) -> bool:
        """Raise, with the smallest failing input in the notes, if the promise is broken.

        The examples are the same on every run, unless a `seed` gives others. One that takes over
        `timeout` seconds is a hang. Return False if the check had nothing to work on.
        """
        import hypothesis
        from hypothesis import strategies

        def test(**drawn: Any) -> None:
            _within(timeout, lambda: self._property.test(self.plugin, **drawn), drawn)

        def on(example: Mapping[str, Any]) -> None:
            test(**example)

        # The seed would otherwise come from the source of `on`, and be one for all properties.
        seeded = hypothesis.seed(self.name if seed is None else f"{self.name} {seed}")
        settings = hypothesis.settings(
            max_examples=examples,
            deadline=None,
            database=None,
            report_multiple_bugs=False,
            # Its explanation would point at the thread in this file, never at the plugin.
            phases=set(hypothesis.Phase) - {hypothesis.Phase.explain},
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        own, deadline = self._property, time.monotonic() + examples * _SECONDS_AN_EXAMPLE
        cases = list(own.cases(self.plugin, self._samples)) if own.cases else [{}]
        if not cases:
            return False
        drawn = strategies.builds(
            lambda case, values: {**case, **values},
            strategies.sampled_from(cases),
            strategies.fixed_dictionaries(dict(own.strategies)),
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EcgCodecWarning)
            try:
                if own.strategies:
                    seeded(settings(hypothesis.given(drawn)(on)))()
                for number, case in enumerate(() if own.strategies else cases):
                    if number < _LEAST_CASES or time.monotonic() < deadline:
                        _noting(case, test)
                for example in own.always:
                    _noting(example, test)
            except NothingToCheck:
                return False
            except _Hung as hang:
                raise AssertionError(f"{self} hangs on {hang}") from None
        return True


def _noting(example: Mapping[str, Any], test: Callable[..., None]) -> None:
    try:
        test(**example)
    except Exception as error:
        error.add_note(f"Falsifying example: {example}")
        raise


def _within(timeout: float, work: Callable[[], None], example: object) -> None:
    raised: list[BaseException] = []

    def run() -> None:
        try:
            work()
        except BaseException as error:
            raised.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(timeout)
    if thread.is_alive():
        raise _Hung(example)
    if raised:
        raise raised[0]


def checks_for(plugin: Plugin[Any], samples: Iterable[str | os.PathLike[str]] = ()) -> list[Check]:
    """Return a check for every promise that an installed or `registered` plugin makes.

    `samples` are valid files of a format, beside those that its description names.
    """
    files = tuple(map(Path, (*samples, *getattr(plugin, "sample_files", ()))))
    found = pkgutil.iter_modules(import_module(_PROPERTIES).__path__)
    modules = [import_module(f"{_PROPERTIES}.{module.name}") for module in found]
    return [
        Check(plugin, name, value, files)
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, Property) and isinstance(plugin, value.kind) and value.applies(plugin)
    ]


def all_checks() -> list[Check]:
    """Return the checks of every installed plugin."""
    plugins = [plugin for kind in KINDS.values() for plugin in installed(kind)]
    return [check for plugin in plugins for check in checks_for(plugin)]
