"""What a plugin says about itself, before any of its heavy imports."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from ecgcodec.errors import BrokenPluginError, UsageError
from ecgcodec.recording import PluginId
from ecgcodec.registry.options import NoOptions, parse_options
from ecgcodec.storage.forks import cached_property

Worker = TypeVar("Worker")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plugin(Generic[Worker]):
    """A description. `load` makes the object that does the work: a class, or "module:Class".

    One such object serves all threads, so it keeps no state between calls. `options` is a
    frozen dataclass. The registry fills in `distribution`.
    """

    kind: ClassVar[str]

    name: str
    summary: str
    load: str | Callable[[], Worker]
    options: type = NoOptions
    distribution: str = ""

    @cached_property
    def worker(self) -> Worker:
        """The object that does the work, imported on first use."""
        try:
            if not isinstance(self.load, str):
                return self.load()
            module, _, attribute = self.load.partition(":")
            worker: Worker = getattr(importlib.import_module(module), attribute)()
        except Exception as error:
            raise BrokenPluginError(
                f"{self} of {self.distribution or 'an unnamed package'} fails to load "
                f"({type(error).__name__}: {error}); reinstall or upgrade that package"
            ) from error
        return worker

    def parse_options(self, values: Any = None) -> Any:
        """Return checked options from a mapping of values or their text, or from None."""
        if isinstance(values, self.options):
            values = vars(values)
        if values is not None and not isinstance(values, Mapping):
            raise UsageError(f"the options of {self} must be a dict, not {values!r}")
        return parse_options(self.options, values or {}, str(self))

    def __repr__(self) -> str:
        return f"{self.kind} {self.name!r}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StoredPlugin(Plugin[Worker]):
    """A plugin that files depend on, by a permanent `id` and the `version` of its bitstream.

    Numbers are for built-in plugins. Everyone else takes a string with a dot, such as
    "example.delta". A plugin must go on decoding every version up to its own.
    """

    id: int | str
    version: int = 1

    @property
    def reference(self) -> PluginId:
        """How a file names this plugin."""
        return PluginId(self.id, self.version, "" if self.builtin else self.distribution)

    @property
    def builtin(self) -> bool:
        return isinstance(self.id, int)
