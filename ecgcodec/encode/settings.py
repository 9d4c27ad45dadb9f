"""How to encode: what `compress`, `write` and the commands that encode all accept."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any, TypedDict

from ecgcodec.encode.bounds import Bounds
from ecgcodec.encode.presets import PRESETS
from ecgcodec.errors import UsageError
from ecgcodec.registry import CodecPlugin, find
from ecgcodec.registry.discovery import policy
from ecgcodec.registry.policy import Choice
from ecgcodec.times import parse_seconds

_BOUNDS = tuple(field.name for field in fields(Bounds))
_NO_BOUNDS = Bounds()


class SettingsKeywords(TypedDict, total=False):
    """The keyword arguments that become `Settings`."""

    level: str | None
    codec: str | int | None
    options: Mapping[str, Any] | None
    block: float | Fraction | str | None
    max_error: float | str | None
    rms: float | str | None
    prd: float | None
    prdn: float | None
    ratio: float | None
    preset: str | None
    filters: str | Sequence[str] | None
    lossy_leads: str | Sequence[str | int] | None
    threads: int | None
    verify: bool


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Plain values, so that they can be sent to other processes."""

    level: str | None = None
    codec: str | int | None = None
    options: Mapping[str, Any] | None = None
    block: float | Fraction | str | None = None
    max_error: float | str | None = None
    rms: float | str | None = None
    prd: float | None = None
    prdn: float | None = None
    ratio: float | None = None
    preset: str | None = None
    filters: str | Sequence[str] | None = None
    lossy_leads: str | Sequence[str | int] | None = None
    threads: int | None = None
    verify: bool = True
    #: Set by --rm, and never by a keyword: the file then says that it may be the only copy.
    only_copy: bool = False

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Settings":
        known = list(SettingsKeywords.__annotations__)
        for name in keywords:
            if name not in known:
                raise UsageError(f"there is no setting {name!r}; there are: {', '.join(known)}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        if self.level is not None and self.level not in (levels := tuple(policy().LEVELS)):
            raise UsageError(f"there is no level {self.level!r}; choose from: {', '.join(levels)}")
        if self.level is not None and self.codec is not None:
            raise UsageError("a level chooses the codec; give either a level or a codec")
        if self.block is not None and not parse_seconds(self.block):
            raise UsageError("a block must be longer than 0 s; give a length such as 30s")
        bounds = self.bounds
        if self.options and self.codec is None and bounds and not bounds.exact:
            raise UsageError("options belong to one codec; name it, or leave the options out")
        if self.filters and not self.lossy:
            raise UsageError(
                "a filter changes samples, so it is a step before lossy encoding; give a bound "
                "above 0 too, or use `ecgcodec filter`"
            )
        if self.lossy_leads not in (None, (), []) and not bounds and not self.lossy:
            raise UsageError("lossy leads need a bound, a preset or a lossy codec; give one")

    @property
    def bounds(self) -> Bounds:
        """The bounds that were given, with those of the preset."""
        given = {name: value for name in _BOUNDS if (value := getattr(self, name)) is not None}
        if self.preset is not None:
            if not isinstance(self.preset, str) or self.preset not in PRESETS:
                known = ", ".join(PRESETS)
                raise UsageError(f"there is no preset {self.preset!r}; choose from: {known}")
            own = PRESETS[self.preset].bounds
            if both := [name for name in given if name in own]:
                raise UsageError(f"preset {self.preset} sets {both[0]} itself; give one of the two")
            given |= own
        return Bounds.parse(**given) if given else _NO_BOUNDS

    @property
    def lossy(self) -> bool:
        """Whether these settings can change a sample."""
        bounds = self.bounds
        return not bounds.exact and bool(self.lossy_codec() if self.codec is not None else bounds)

    def lossy_codec(self) -> Choice | None:
        """Return the codec that was named and its options, if it is lossy."""
        plugin = None if self.codec is None else find(CodecPlugin, self.codec)
        if plugin is None or plugin.lossless:
            return None
        return plugin, plugin.parse_options(self.options)

    def lossless_codec(self) -> Choice:
        """Return the codec for signals that stay exact, and its options."""
        plugin = find(CodecPlugin, self.codec or policy().LEVELS[self.level or "default"])
        if plugin.lossless:
            return plugin, plugin.parse_options(self.options)
        plugin = find(CodecPlugin, policy().LEVELS["default"])
        return plugin, plugin.parse_options()
