"""Gao's (2003) network for five kinds of beat."""

from dataclasses import dataclass
from typing import Literal

from ecgcodec.registry import ClassifierPlugin, option

LABELS = ("N", "A", "/", "R", "f")
"""Normal, atrial premature, paced, right bundle branch block, and fusion of paced and normal."""


@dataclass(frozen=True)
class FiveConditionOptions:
    inputs: Literal[12, 25] = option(25, "features: 12, or those and 13 samples of the QRS")
    hidden: Literal[5, 8, 12] = option(5, "hidden units")
    outputs: Literal[3, 5] = option(5, "output units; three also code five classes")
    trainer: Literal["levenberg-marquardt", "momentum"] = option(
        "levenberg-marquardt", "training: the method"
    )
    beats: int = option(100, "training: most beats drawn of each class", low=1, high=5000)
    goal: float = option(0.005, "training: mean squared error at which to stop", low=0, high=1)
    epochs: int | None = option(None, "training: most epochs; 200 or 20,000 by trainer", low=1)
    decay: float = option(0.01, "training: Levenberg-Marquardt weight decay; 0 in the paper", low=0)
    seed: int = option(0, "training: seed of the draw and the first weights", low=0)

    @property
    def variant(self) -> str:
        return f"{self.inputs}-{self.hidden}-{self.outputs}"


PLUGINS = (
    ClassifierPlugin(
        name="five-condition",
        summary="Normal, atrial premature, paced, right bundle branch block or fusion (Gao 2003)",
        load=f"{__name__}.classifier:FiveCondition",
        options=FiveConditionOptions,
        labels=LABELS,
    ),
)
