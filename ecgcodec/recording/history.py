"""What has been done to a recording's samples. It survives every re-encoding."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from ecgcodec.errors import warn


@dataclass(frozen=True)
class LeadLoss:
    """The error measured on one lead's valid samples: in counts, and PRD and PRDN in percent."""

    name: str
    max_error: int
    rms: float
    prd: float
    prdn: float


@dataclass(frozen=True)
class Step:
    """One lossy encoding or one filter.

    `method` is the plugin's name and `setting` what was asked of it, such as "prdn=5".
    """

    kind: Literal["loss", "filter"]
    method: str
    setting: str = ""
    leads: tuple[LeadLoss, ...] = ()

    def __str__(self) -> str:
        verb = "lossy compression" if self.kind == "loss" else "filtered"
        return f"{verb} ({' '.join(filter(None, (self.method, self.setting)))})"


def warn_of_history(name: str, history: Iterable[Step]) -> None:
    """Say what changed the samples, since some outputs have no room for a note."""
    for step in history:
        warn(f"{name}: these are not the original samples: {step}")
