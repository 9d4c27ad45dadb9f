"""Find installed plugins. Entry points load one at a time, so a broken one costs a warning."""

import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import pluggy

from ecgcodec.errors import BrokenPluginError, MissingPluginError, UsageError, VersionError, warn
from ecgcodec.recording import PluginId
from ecgcodec.registry.descriptions import Plugin, StoredPlugin
from ecgcodec.registry.policy import Policy
from ecgcodec.storage.forks import no_fork

P = TypeVar("P", bound=Plugin[Any])
S = TypeVar("S", bound=StoredPlugin[Any])

_GROUP = "ecgcodec"
_OWN_DISTRIBUTION = "ecgcodec"
_THIRD_PARTY_ID = re.compile(r"[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)+")

hookimpl = pluggy.HookimplMarker(_GROUP)
_hookspec = pluggy.HookspecMarker(_GROUP)


class _Hooks:
    @_hookspec
    def ecgcodec_plugins(self, kind: str) -> Iterable[Plugin[Any]]:
        """Return descriptions. `kind` may be left out; those of other kinds are passed over."""
        return ()

    @_hookspec(firstresult=True)
    def ecgcodec_policy(self) -> Any:
        """Return the `Policy`. Only the built-in package is asked."""


class _Registry:
    def __init__(self) -> None:
        from importlib.metadata import entry_points

        self.broken: dict[str, str] = {}
        self.added: list[Plugin[Any]] = []
        self._found: dict[str, list[Plugin[Any]]] = {}
        self._managers: list[tuple[str, pluggy.PluginManager]] = []
        for entry in entry_points(group=_GROUP):
            own = entry.value == "ecgcodec_builtin"  # Saves parsing our own metadata.
            distribution = entry.dist.name if entry.dist and not own else _OWN_DISTRIBUTION
            with self._isolated(distribution):
                manager = pluggy.PluginManager(_GROUP)
                manager.add_hookspecs(_Hooks)
                manager.register(entry.load())
                manager.check_pending()
                self._managers.append((distribution, manager))

    def of_kind(self, kind: str) -> list[Plugin[Any]]:
        with no_fork, _lock:
            if kind not in self._found:
                self._found[kind] = self._ask(kind)
            return self._found[kind] + [plugin for plugin in self.added if plugin.kind == kind]

    def policy(self) -> Policy:
        for distribution, manager in self._managers:
            if distribution == _OWN_DISTRIBUTION:
                found: Policy = manager.hook.ecgcodec_policy()
                return found
        reason = self.broken.get(_OWN_DISTRIBUTION, "their entry point is missing")
        raise BrokenPluginError(f"the built-in plugins fail to load ({reason}); reinstall ecgcodec")

    def _ask(self, kind: str) -> list[Plugin[Any]]:
        found: list[Plugin[Any]] = []
        for distribution, manager in self._managers:
            with self._isolated(distribution):
                answers = manager.hook.ecgcodec_plugins(kind=kind)
                offered = [plugin for answer in answers for plugin in answer if plugin.kind == kind]
                found += [_admit(plugin, distribution) for plugin in offered]
        return found

    @contextmanager
    def _isolated(self, distribution: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            if distribution not in self.broken:
                self.broken[distribution] = f"{type(error).__name__}: {error}"
                warn(f"the plugins of {distribution} fail to load ({self.broken[distribution]})")


_lock = threading.RLock()
_only_builtin = ContextVar("only_builtin", default=False)
_registry: _Registry | None = None


def _current() -> _Registry:
    global _registry
    with no_fork, _lock:
        if _registry is None:
            _registry = _Registry()
        return _registry


def _admit(plugin: P, distribution: str) -> P:
    if isinstance(plugin, StoredPlugin):
        named = isinstance(plugin.id, str) and _THIRD_PARTY_ID.fullmatch(plugin.id)
        if distribution != _OWN_DISTRIBUTION and not (named and len(str(plugin.id)) < 256):
            raise BrokenPluginError(f"{plugin} needs an id such as 'mylab.name', not {plugin.id!r}")
        if not 1 <= plugin.version <= 255:
            raise BrokenPluginError(f"{plugin} needs a version from 1 to 255")
    return replace(plugin, distribution=distribution)


def _only(matches: list[P], what: str) -> P:
    if len(matches) > 1:
        rivals = " and ".join(f"{plugin} of {plugin.distribution}" for plugin in matches)
        ids = " or ".join(map(id_of, matches))
        advice = f"choose one as {ids}, or " if what == "name" else ""
        raise BrokenPluginError(f"{rivals} have the same {what}; {advice}uninstall one of them")
    return matches[0]


def installed(kind: type[P]) -> list[P]:
    """Return every plugin of a kind, such as `installed(CodecPlugin)`."""
    return [plugin for plugin in _current().of_kind(kind.kind) if isinstance(plugin, kind)]


@cache
def policy() -> Policy:
    """Return the built-in package's choices."""
    return _current().policy()


def broken_distributions() -> dict[str, str]:
    """Return the packages whose plugins have failed to load so far, and why."""
    return dict(_current().broken)


def added_plugins() -> list[Plugin[Any]]:
    """Return those that are `registered` at the moment."""
    return list(_current().added)


def id_of(plugin: Plugin[Any]) -> str:
    """A plugin that no file depends on has no id of its own, so its package tells it apart."""
    return str(getattr(plugin, "id", f"{plugin.distribution}.{plugin.name}"))


def find(kind: type[P], name: str | int) -> P:
    """Return a plugin by name or id, such as `find(DetectorPlugin, "af2")`."""
    plugins = installed(kind)
    if isinstance(name, int):
        matches = [plugin for plugin in plugins if getattr(plugin, "id", None) == name]
    elif not (matches := [plugin for plugin in plugins if plugin.name == name]):
        matches = [plugin for plugin in plugins if id_of(plugin) == name]
    if not matches:
        known = ", ".join(sorted(plugin.name for plugin in plugins))
        raise MissingPluginError(f"there is no {kind.kind} {name!r}; installed are: {known}")
    if not issubclass(kind, StoredPlugin):
        # The defaults of these kinds go by name, and no install may take one away.
        own = [plugin for plugin in matches if plugin.distribution == _OWN_DISTRIBUTION]
        return _only(own or matches, "name")
    if matches[0].name == name:
        _only(matches, "name")
    chosen = getattr(matches[0], "id")  # noqa: B009
    return _only([plugin for plugin in plugins if getattr(plugin, "id", None) == chosen], "id")


def choose(kind: type[P], choice: str) -> tuple[P, Any]:
    """Return a plugin and its options from "name" or "name:key=value,key=value"."""
    name, _, settings = str(choice).partition(":")
    pairs = [setting.partition("=") for setting in settings.split(",") if setting]
    if not all(equals for _, equals, _ in pairs):
        raise UsageError(f"write the options in {choice!r} as {name}:key=value,key=value")
    plugin = find(kind, name)
    return plugin, plugin.parse_options({key.strip(): value for key, _, value in pairs})


def resolve(kind: type[S], reference: PluginId) -> S:
    """Return the plugin that a file names, or say why it cannot be used."""
    matches = [plugin for plugin in installed(kind) if plugin.id == reference.id]
    package = reference.distribution or _OWN_DISTRIBUTION
    needed = f"{kind.kind} {reference.id!r}"
    if _only_builtin.get() and isinstance(reference.id, str):
        raise MissingPluginError(f"needs {needed} of package {package!r}, which is not built in")
    if matches:
        plugin = _only(matches, "id")
        if reference.version > plugin.version:
            raise VersionError(
                f"needs version {reference.version} of {plugin}, "
                f"but version {plugin.version} is installed; upgrade {package!r}"
            )
        return plugin
    if reason := _current().broken.get(package):
        raise BrokenPluginError(
            f"needs {needed}, but package {package!r} fails to load ({reason}); reinstall it"
        )
    if isinstance(reference.id, int):
        raise VersionError(f"needs built-in {needed}, which this release lacks; upgrade ecgcodec")
    raise MissingPluginError(
        f"needs {needed}, which is not installed; it was written by package {package!r}"
    )


@contextmanager
def registered(*plugins: Plugin[Any]) -> Iterator[None]:
    """Add plugins for the length of a `with` block, without installing a package."""
    admitted = [_admit(plugin, plugin.distribution or "unpackaged") for plugin in plugins]
    added = _current().added
    added.extend(admitted)
    try:
        yield
    finally:
        for plugin in admitted:
            added.remove(plugin)


@contextmanager
def only_builtin() -> Iterator[None]:
    """In this thread, read files as if no third party's plugin were installed."""
    token = _only_builtin.set(True)
    try:
        yield
    finally:
        _only_builtin.reset(token)
