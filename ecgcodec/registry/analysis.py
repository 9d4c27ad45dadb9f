"""The contracts of plugins that analyse signals. No file depends on them.

They take finite float64 (leads, frames) arrays, of any length from 0 up to about half an hour,
in millivolts where the calibration is known and in counts otherwise.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ecgcodec.registry.descriptions import Plugin


class Detector(ABC):
    """Finds heartbeats."""

    @abstractmethod
    def detect(self, samples: NDArray[np.float64], fs: float, options: Any) -> NDArray[np.int64]:
        """Return the R peaks as frames, not seconds: int64 of shape (beats,), sorted and unique.

        `samples` is (leads, frames) with the main lead first, and `fs` is in hertz.
        """


class Filter(ABC):
    """Removes noise, without shifting the signal in time."""

    @abstractmethod
    def apply(self, samples: NDArray[np.float64], fs: float, options: Any) -> NDArray[np.float64]:
        """Return a new array of the same shape."""


class Delineator(ABC):
    """Finds the waves of each beat."""

    @abstractmethod
    def delineate(
        self, samples: NDArray[np.float64], fs: float, r_peaks: NDArray[np.int64], options: Any
    ) -> NDArray[np.int64]:
        """Return (beats, 9) frames on the first lead: the onset, peak and end of P, QRS and T.

        A wave that is not there is -1.
        """


@dataclass(frozen=True)
class LabelledBeats:
    """One record's training examples: its beats and their WFDB mnemonics, such as "N"."""

    samples: NDArray[np.float64]
    fs: float
    r_peaks: NDArray[np.int64]
    labels: NDArray[np.str_]


class Classifier(ABC):
    """Labels beats."""

    @abstractmethod
    def classify(
        self,
        samples: NDArray[np.float64],
        fs: float,
        r_peaks: NDArray[np.int64],
        options: Any,
        weights: Mapping[str, NDArray[Any]] | None = None,
    ) -> NDArray[np.str_]:
        """Return a label a beat, by `weights` from `fit` or else by those that it ships."""

    @abstractmethod
    def fit(self, records: Iterable[LabelledBeats], options: Any) -> Mapping[str, NDArray[Any]]:
        """Return weights as plain arrays."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DetectorPlugin(Plugin[Detector]):
    """A beat detector."""

    kind: ClassVar[str] = "detector"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FilterPlugin(Plugin[Filter]):
    """A filter."""

    kind: ClassVar[str] = "filter"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DelineatorPlugin(Plugin[Delineator]):
    """A delineator."""

    kind: ClassVar[str] = "delineator"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ClassifierPlugin(Plugin[Classifier]):
    """A beat classifier, and the WFDB mnemonics that it gives."""

    kind: ClassVar[str] = "classifier"

    labels: tuple[str, ...]
