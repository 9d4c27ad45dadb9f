"""Find the properties that apply to a plugin, and run them."""

import pkgutil
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from ecgcodec.errors import EcgCodecWarning
from ecgcodec.registry import Plugin, installed
from ecgcodec.registry.kinds import KINDS

_PROPERTIES = "ecgcodec.testing.properties"


@dataclass(frozen=True)
class Property:
    """A promise: `test(plugin, **drawn)` raises where it is broken."""

    kind: type[Plugin[Any]]
    test: Callable[..., None]
    applies: Callable[[Any], bool]
    strategies: Mapping[str, Any]
    always: Sequence[Mapping[str, Any]]


def holds(
    kind: type[Plugin[Any]],
    *,
    when: Callable[[Any], bool] = lambda plugin: True,
    always: Sequence[Mapping[str, Any]] = (),
    **strategies: Any,
) -> Callable[[Callable[..., None]], Property]:
    """Make a function a property of every plugin of a kind. `always` lists fixed examples."""
    return lambda test: Property(kind, test, when, strategies, always)


class _Hung(BaseException):
    """Not an `Exception`, so that Hypothesis does not shrink it by hanging again."""


@dataclass(frozen=True)
class Check:
    """One property of one plugin."""

    plugin: Plugin[Any]
    name: str
    _property: Property = field(repr=False)

    def __str__(self) -> str:
        return f"{self.plugin.kind}-{self.plugin.name}-{self.name}"

    def run(self, examples: int = 50, *, timeout: float = 300) -> None:
        """Raise, with the smallest failing input in the notes, if the promise is broken.

        The examples are the same on every run. One that takes over `timeout` seconds is a hang.
        """
        import hypothesis
        from hypothesis import strategies

        def test(**drawn: Any) -> None:
            _within(timeout, lambda: self._property.test(self.plugin, **drawn), drawn)

        def on(example: Mapping[str, Any]) -> None:
            test(**example)

        # The seed would otherwise come from the source of `on`, and be one for all properties.
        seeded = hypothesis.seed(self.name)
        settings = hypothesis.settings(
            max_examples=examples,
            deadline=None,
            database=None,
            report_multiple_bugs=False,
            # Its explanation would point at the thread in this file, never at the plugin.
            phases=set(hypothesis.Phase) - {hypothesis.Phase.explain},
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        drawn = strategies.fixed_dictionaries(dict(self._property.strategies))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EcgCodecWarning)
            try:
                seeded(settings(hypothesis.given(drawn)(on)))()
                for example in self._property.always:
                    _noting(example, test)
            except _Hung as hang:
                raise AssertionError(f"{self} hangs on {hang}") from None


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


def checks_for(plugin: Plugin[Any]) -> list[Check]:
    """Return a check for every promise that an installed or `registered` plugin makes."""
    found = pkgutil.iter_modules(import_module(_PROPERTIES).__path__)
    modules = [import_module(f"{_PROPERTIES}.{module.name}") for module in found]
    return [
        Check(plugin, name, value)
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, Property) and isinstance(plugin, value.kind) and value.applies(plugin)
    ]


def all_checks() -> list[Check]:
    """Return the checks of every installed plugin."""
    plugins = [plugin for kind in KINDS.values() for plugin in installed(kind)]
    return [check for plugin in plugins for check in checks_for(plugin)]
