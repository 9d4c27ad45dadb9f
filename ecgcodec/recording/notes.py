"""Comments and annotations, and how they and the envelope wait until they are used."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeVar, cast, overload

from ecgcodec.storage.forks import cached_property

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Annotation:
    """An event, `time` seconds after the recording's start.

    `label` is a WFDB mnemonic such as "N", or empty. `annotator` names the set that it belongs
    to, such as "atr". `channel`, `subtype` and `number` are WFDB's fields of those names.
    `group` names the group of signals that it belongs to, from whose start `time` then counts.
    None is the first group.
    """

    time: Fraction
    label: str = ""
    text: str = ""
    duration: Fraction | None = None
    annotator: str = ""
    channel: int = 0
    subtype: int = 0
    number: int = 0
    group: str | None = None

    def sample(self, fs: float | Fraction) -> int:
        """Return the nearest sample at the rate `fs`."""
        return round(self.time * Fraction(fs))


class Notes(NamedTuple):
    """The comments and annotations of a recording."""

    comments: Sequence[str] = ()
    annotations: Sequence[Annotation] = ()


class Deferred(Sequence[T]):
    """A sequence that is worked out when it is first used: most readers want only samples."""

    def __init__(self, load: Callable[[], Iterable[T]]) -> None:
        self._load = load

    @cached_property
    def _items(self) -> tuple[T, ...]:
        return tuple(self._load())

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[T]: ...
    def __getitem__(self, index: int | slice) -> T | Sequence[T]:
        return self._items[index]

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._items,)


class FromEnvelope(Deferred[T]):
    """Notes that a format plugin reads from the envelope, which therefore need no storing."""


class Later(Generic[T]):
    """One value that is worked out when it is first used."""

    def __init__(self, load: Callable[[], T]) -> None:
        self._values = Deferred(lambda: [load()])

    @property
    def value(self) -> T:
        return self._values[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.getitem, (self._values, 0)


def now(value: T) -> T:
    """Return a value that may have been handed over as a `Later`."""
    return cast(T, value.value) if isinstance(value, Later) else value
