"""`xarray.open_dataset("x.ecgz")`: a variable a signal, decoded only where it is indexed."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

import ecgcodec
from ecgcodec.integrations.xarray_index import Frames, Seconds
from ecgcodec.recording import Signal


class _Physical(BackendArray):
    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self.shape, self.dtype = (signal.length,), np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[int | slice]) -> NDArray[np.float64]:
        chosen = range(self._signal.length)[key[0]]
        if isinstance(chosen, int):
            return np.array(self._signal.window(chosen, chosen + 1).physical[0])
        return self._signal.window(chosen.start, chosen.stop).physical[:: chosen.step].copy()


def _free(name: str, taken: Iterable[str]) -> str:
    """Return the name, with a number after it if it is taken."""
    taken = set(taken)
    options = (f"{name}_{number}" if number > 1 else name for number in range(1, len(taken) + 2))
    return next(option for option in options if option not in taken)


class Backend(BackendEntrypoint):
    """Physical values against seconds. Signals of another rate or length get `time_2` and so on."""

    description = "Open .ecgz electrocardiograms"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        path = isinstance(filename_or_obj, str | os.PathLike)
        return path and os.fsdecode(filename_or_obj).lower().endswith(".ecgz")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None
    ) -> xarray.Dataset:
        recording = ecgcodec.open(filename_or_obj).recording
        dimensions: dict[tuple[float, int], str] = {}
        for signal in recording.signals:
            dimensions.setdefault((signal.fs, signal.length), _free("time", dimensions.values()))
        variables: dict[str, xarray.Variable] = {}
        for signal in recording.signals:
            name = _free(signal.name or "signal", [*variables, *dimensions.values()])
            unit = signal.unit if signal.calibrated else ""
            facts = {"units": unit, "fs": signal.fs, "group": signal.group}
            lazy = indexing.LazilyIndexedArray(_Physical(signal))
            variables[name] = xarray.Variable(dimensions[signal.fs, signal.length], lazy, facts)
        dataset = xarray.Dataset(
            variables, attrs={"history": "; ".join(map(str, recording.history))}
        )
        for (fs, length), name in dimensions.items():
            times = Seconds(Frames(range(length), fs, name), name)
            dataset = dataset.assign_coords(xarray.Coordinates.from_xindex(times))
        return dataset.drop_vars(drop_variables or (), errors="ignore")
