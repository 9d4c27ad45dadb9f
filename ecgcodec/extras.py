"""The optional dependencies."""

from importlib.util import find_spec

from ecgcodec.errors import MissingPluginError

# Each extra, and a module that it brings.
EXTRAS = {
    "check": "hypothesis",
    "dask": "distributed",
    "hdf5": "h5py",
    "numcodecs": "numcodecs",
    "pandas": "pandas",
    "remote": "fsspec",
    "wfdb": "wfdb",
    "xarray": "xarray",
    "zarr": "zarr",
}


def has_extra(extra: str) -> bool:
    try:
        return find_spec(EXTRAS[extra]) is not None
    except (ImportError, ValueError):
        return False


def require_extra(extra: str, use: str) -> None:
    if not has_extra(extra):
        raise MissingPluginError(f"{use} needs {EXTRAS[extra]}: pip install 'ecgcodec[{extra}]'")
