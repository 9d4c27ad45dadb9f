"""An xarray index of seconds that stays a range, since a day's times would outweigh its file.

It is a `PandasIndex`, whose values are made only for an operation that needs them all, such as a
join. xarray's own `RangeIndex` can neither join nor concatenate.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas
import xarray
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing
from xarray.indexes import PandasIndex


class Frames(NamedTuple):
    """The frames of a time coordinate, their rate, and the coordinate's name."""

    positions: range
    fs: float
    name: Hashable

    def seconds(self, chosen: Any = slice(None)) -> NDArray[np.float64]:
        frames = self.positions[chosen]
        if isinstance(frames, range):
            frames = np.arange(frames.start, frames.stop, frames.step)
        return np.asarray(frames / self.fs)


class _Times(BackendArray):
    def __init__(self, frames: Frames) -> None:
        self._frames, self.shape, self.dtype = frames, (len(frames.positions),), np.dtype("f8")

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, basic, lambda key: self._frames.seconds(key[0])
        )


class _AlignsAsPandasIndex(type):
    """xarray aligns only indexes of equal type, and makes a `PandasIndex` of any plain times."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is PandasIndex

    def __hash__(cls) -> int:
        return hash(PandasIndex)


class Seconds(PandasIndex, metaclass=_AlignsAsPandasIndex):
    """While it is a range, a time selects the nearest frame and a slice leaves out its end."""

    _frames: Frames | None = None
    _values: Any = None

    def __init__(self, array: Any, dim: Hashable, coord_dtype: Any = None, **how: Any) -> None:
        if isinstance(array, Frames):
            self._frames, self.dim, self.coord_dtype = array, dim, np.dtype("f8")
        else:
            super().__init__(array, dim, coord_dtype, **how)

    @property
    def index(self) -> Any:
        if self._frames is None:
            return self._values
        return pandas.Index(self._frames.seconds(), name=self._frames.name)

    @index.setter
    def index(self, values: Any) -> None:
        self._values = values

    def __reduce__(self) -> tuple[Any, ...]:
        return Seconds, (self._frames or self._values, self.dim, self.coord_dtype)

    def _copy(self, deep: bool = True, memo: Any = None) -> Any:
        return Seconds(*self.__reduce__()[1])

    def __repr__(self) -> str:
        return f"Seconds({self._frames or self._values!r})"

    def create_variables(self, variables: Mapping[Any, xarray.Variable] | None = None) -> Any:
        if self._frames is None:
            return super().create_variables(variables)
        name, times = self._frames.name, indexing.LazilyIndexedArray(_Times(self._frames))
        attrs = variables[name].attrs if variables and name in variables else None
        return {name: xarray.Variable(self.dim, times, attrs)}

    def rename(self, name_dict: Any, dims_dict: Any) -> Any:
        if self._frames is None:
            return super().rename(name_dict, dims_dict)  # type: ignore[no-untyped-call]
        name = name_dict.get(self._frames.name, self._frames.name)
        return Seconds(self._frames._replace(name=name), dims_dict.get(self.dim, self.dim))

    def equals(self, other: Any, *, exclude: Any = None) -> bool:
        if self._frames and getattr(other, "_frames", None) == self._frames:
            return bool(self.dim == other.dim)
        return bool(super().equals(other))

    def isel(self, indexers: Mapping[Any, Any]) -> Any:
        chosen = indexers[self.dim]
        if self._frames is None:
            return super().isel(indexers)
        positions, fs, name = self._frames
        if isinstance(chosen, slice):
            return Seconds(Frames(positions[chosen], fs, name), self.dim)
        if np.ndim(chosen) != 1 or getattr(chosen, "dims", (self.dim,)) != (self.dim,):
            return None
        at = np.asarray(chosen)
        at = np.flatnonzero(at) if at.dtype == bool else np.where(at < 0, at + len(positions), at)
        return Seconds(
            pandas.Index((positions.start + at * positions.step) / fs, name=name), self.dim
        )

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        if self._frames is None or method not in (None, "nearest") or tolerance is not None:
            return super().sel(labels, method, tolerance)
        (label,), (positions, fs, _) = labels.values(), self._frames

        def nearest(seconds: Any) -> Any:
            return np.rint((seconds * fs - positions.start) / positions.step)

        if isinstance(label, slice):
            start, stop = (
                default if time is None else int(np.clip(nearest(time), 0, len(positions)))
                for time, default in ((label.start, 0), (label.stop, len(positions)))
            )
            if label.step is None:
                return indexing.IndexSelResult({self.dim: slice(start, stop)})
            begin, end = ((positions.start + at * positions.step) / fs for at in (start, stop))
            label, method = np.arange(begin, end, label.step), "nearest"
        wanted = nearest(
            label.variable if isinstance(label, xarray.DataArray) else np.asarray(label)
        )
        at = wanted.clip(0, len(positions) - 1)
        if not positions or (method is None and (at != wanted).any()):
            raise KeyError(f"not all of {label} seconds are within the recording")
        return indexing.IndexSelResult({self.dim: at.astype(int)})
