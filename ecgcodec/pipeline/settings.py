"""How to encode: what `compress`, `write` and the commands that encode all accept."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from ecgcodec.errors import UsageError
from ecgcodec.registry import CodecPlugin, find

LEVELS = ("fast", "default", "max")


class SettingsKeywords(TypedDict, total=False):
    """The keyword arguments that become `Settings`."""

    level: str | None
    codec: str | None
    options: Mapping[str, Any] | None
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
    codec: str | None = None
    options: Mapping[str, Any] | None = None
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

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise UsageError(f"there is no setting {name!r}; there are: {', '.join(known)}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        if self.level is not None and self.level not in LEVELS:
            raise UsageError(f"there is no level {self.level!r}; choose from: {', '.join(LEVELS)}")
        if self.level is not None and self.codec is not None:
            raise UsageError("a level chooses the codec; give either a level or a codec")

    @property
    def lossy(self) -> bool:
        """Whether these settings can change a sample."""
        return not self.lossless_codec()[0].lossless

    def lossless_codec(self) -> tuple[CodecPlugin, Any]:
        """Return the codec for signals that stay exact, and its options."""
        plugin = find(CodecPlugin, self.codec or self.level or "default")
        return plugin, plugin.parse_options(self.options)
