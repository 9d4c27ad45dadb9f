"""Datasets in HDF5, which MAT-files of version 7.3 are too (spec/formats/arrays.md)."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ecgcodec.errors import EcgCodecError, SourceError
from ecgcodec.extras import require_extra
from ecgcodec.recording import Blob, Envelope, Folder, Recording, SourceFile
from ecgcodec.registry import Format
from ecgcodec.toolkit.templates.records import Items
from ecgcodec_builtin.formats.arrays import runs
from ecgcodec_builtin.formats.arrays.choice import choose
from ecgcodec_builtin.formats.arrays.facts import (
    MOST_FACT_BYTES,
    MOST_VALUES,
    rows_of_text,
    values_of,
)
from ecgcodec_builtin.formats.arrays.layout import Array, Box, Tile
from ecgcodec_builtin.formats.arrays.overlay import Overlay, OverlayFile
from ecgcodec_builtin.formats.arrays.runs import Placed
from ecgcodec_builtin.formats.arrays.signals import Contents, read_arrays
from ecgcodec_builtin.formats.options import ArrayOptions
from ecgcodec_builtin.formats.shared.blobs import BlobFile, LazyBlob

# What h5py raises for a file that it cannot read.
_FAULTS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError, MemoryError)
# A dataset may claim any shape. Deflate reaches 1,032 to 1, and what was never written is fill.
_MOST_RATIO, _HARMLESS_BYTES = 2000, 1 << 24
# Each tile is a run in the envelope, so many small ones would outweigh their samples.
_LEAST_TILE_BYTES, _FEW_TILES = 1024, 4096
_HEAP, _HEAP_HEADER_BYTES = b"GCOL\1\0\0\0", 16


class Hdf5(Format):
    def read(self, folder: Folder, name: str, options: ArrayOptions) -> Recording:
        file = folder.open(name)
        return read_hdf5(Contents(SourceFile(name, file), folder.describe(name), file), options)

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        return runs.rebuild(recording, envelope)


def read_hdf5(contents: Contents, options: ArrayOptions) -> Recording:
    file, shown = contents.plain, contents.shown
    is_matlab = file.read(0, 6) == b"MATLAB"
    with _opened(_CheckedFile(file, shown), shown) as root:
        _add_object(contents, is_matlab, "", root)
        root.visititems(partial(_add_object, contents, is_matlab))
        chosen = choose(contents.arrays, contents.facts, options.array, shown)
        chosen = [_located(array, root[array.path], file, shown) for array in chosen]
    is_plain = all(array.tiles for array in chosen)
    make_part = partial(runs.make_part, file) if is_plain else partial(_lazy_part, file, shown)
    return read_arrays(contents, chosen, options, make_part, is_plain)


def _h5py(shown: str) -> Any:
    require_extra("hdf5", f"{shown}: HDF5")
    import h5py

    return h5py


class _CheckedFile(BlobFile):
    """Refuses a damaged global heap, which holds texts. The library would walk it for ever."""

    def __init__(self, blob: Blob, shown: str) -> None:
        super().__init__(blob)
        self._shown = shown

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer)
        if bytes(memoryview(buffer).cast("B")[:8]) == _HEAP:
            self._check_heap(start)
        return count

    def _check_heap(self, start: int) -> None:
        # The heap and each object have a header that ends in a size. Object 0 is the free space.
        def number(at: int, size: int) -> int:
            return int.from_bytes(self._blob.read(at, at + size), "little")

        at, stop = start + _HEAP_HEADER_BYTES, start + number(start + 8, 4)
        while at + _HEAP_HEADER_BYTES <= stop:
            size = number(at + 8, 4)
            size += _HEAP_HEADER_BYTES + -size % 8 if number(at, 2) else 0
            if not 0 < size <= stop - at:
                raise SourceError(
                    f"{self._shown}: its heap at byte {start} is broken; save it again"
                )
            at += size


@contextmanager
def _opened(file: BlobFile, shown: str, mode: str = "r") -> Iterator[Any]:
    try:
        with _h5py(shown).File(file, mode) as root:
            yield root
    except EcgCodecError:
        raise
    except _FAULTS as error:
        reason = " ".join(str(error).split())
        raise SourceError(f"{shown}: cannot be read as HDF5 ({reason}); save it again") from None


def _add_object(contents: Contents, is_matlab: bool, path: str | bytes, item: Any) -> None:
    # MATLAB keeps what cells refer to in "#refs#".
    if not isinstance(path, str) or (is_matlab and path.startswith("#")):
        return
    for key in item.attrs:
        with suppress(*_FAULTS):
            contents.facts[f"{path}/{key}".lstrip("/")] = values_of(item.attrs[key])
    # A dataset may name other files as its storage, which are no part of this source.
    if not getattr(item, "size", 0) or item.external or item.is_virtual:
        return
    with suppress(TypeError):  # A type that numpy lacks.
        array = Array(path, item.shape, item.dtype, is_matlab)
        matlab_class = "".join(map(str, contents.facts.get(f"{path}/MATLAB_class", ())))
        if array.holds_numbers and matlab_class not in ("char", "logical"):
            contents.arrays.append(array)
        if item.size <= MOST_VALUES and item.nbytes <= MOST_FACT_BYTES:
            with suppress(*_FAULTS):
                contents.facts[path] = _small_values(item, matlab_class)


def _small_values(dataset: Any, matlab_class: str) -> Sequence[str | float]:
    if dataset.attrs.get("MATLAB_empty"):
        return []
    items = np.atleast_1d(dataset[()])
    if matlab_class == "cell":
        return [_text_in(dataset.file[reference]) for reference in items.ravel()]
    return rows_of_text(items) if matlab_class == "char" else values_of(items)


def _text_in(cell: Any) -> str:
    is_text = cell.attrs.get("MATLAB_class") == b"char" and getattr(cell, "size", 0) <= MOST_VALUES
    return "".join(map(str, _small_values(cell, "char")[:1])) if is_text else ""


def _located(array: Array, dataset: Any, file: Blob, shown: str) -> Array:
    """Say how to read an array, and where its tiles are if they hold its items as they are."""
    h5py, size = _h5py(shown), array.size * array.dtype.itemsize
    tile_bytes = math.prod(dataset.chunks or ()) * array.dtype.itemsize
    if max(size, tile_bytes) > _HARMLESS_BYTES + _MOST_RATIO * dataset.id.get_storage_size():
        raise ValueError(f"most of {array} was never written")
    if dataset.id.get_storage_size() > file.size:
        raise ValueError(f"{array} is larger than the file")
    load = partial(_load, file, shown, array.path)
    array = replace(array, tile_shape=dataset.chunks or (1,) * len(array.shape), load=load)
    is_standard = dataset.id.get_type() == h5py.h5t.py_create(np.dtype(array.dtype.str))
    if dataset.id.get_create_plist().get_nfilters() or not is_standard:
        return array
    if dataset.chunks:
        fill = np.array(dataset.fillvalue, array.dtype).tobytes()
        chunks = _chunks(dataset, file)
        if any(stop - start != tile_bytes for start, stop, _ in chunks):
            raise ValueError(f"a chunk of {array} has a wrong size")
        tiles = [Tile(start, origin) for start, _, origin in chunks]
        is_small = tile_bytes < _LEAST_TILE_BYTES and len(tiles) > _FEW_TILES
        return array if is_small or not tiles else replace(array, tiles=tiles, fill=fill, load=None)
    if (offset := dataset.id.get_offset()) is None:
        return array
    if offset + size > file.size:
        raise ValueError(f"it ends inside {array}")
    tile = Tile(offset, (0,) * len(array.shape))
    return replace(array, tiles=[tile], tile_shape=array.shape, load=None)


def _chunks(dataset: Any, file: Blob) -> list[tuple[int, int, tuple[int, ...]]]:
    """Return the start, stop and origin of each chunk that was written, in the file's order."""
    found: list[Any] = []
    dataset.id.chunk_iter(found.append)
    shift = dataset.file.userblock_size
    if found and shift:
        # Only later versions of the library count the user block in a chunk's offset.
        _, stored = dataset.id.read_direct_chunk(found[0].chunk_offset)
        start = found[0].byte_offset
        shift *= file.read(start, start + len(stored)) != stored
    chunks, end = [], 0
    for chunk in sorted(found, key=lambda chunk: chunk.byte_offset):
        start = chunk.byte_offset + shift
        if start < end or (end := start + chunk.size) > file.size:
            raise ValueError(f"the chunks of {dataset.name} overlap, or pass the end")
        chunks.append((start, end, chunk.chunk_offset))
    return chunks


def _load(file: Blob, shown: str, path: str, box: Box) -> Items:
    with _opened(BlobFile(file), shown) as root:
        return np.asarray(root[path][box])


def _lazy_part(file: Blob, shown: str, placed: list[Placed]) -> Blob:
    return LazyBlob(partial(_uncompressed_part, file, shown, placed))


def _uncompressed_part(file: Blob, shown: str, placed: list[Placed]) -> Blob:
    """Return the template of a copy of the file in which the arrays lie uncompressed.

    Only a lossy encode needs it. The copy's items are never written, so it takes no memory.
    """
    h5py, copy = _h5py(shown), Overlay(file)
    paths = [each.array.path for each in placed if not each.array.tiles]
    with _opened(BlobFile(file), shown) as root:
        chunked = (root[path] for path in paths if root[path].chunks)
        copy.clear(sorted(chunk[:2] for dataset in chunked for chunk in _chunks(dataset, file)))
    with _opened(OverlayFile(copy), shown, "r+") as root:
        offsets = {path: _make_contiguous(h5py, root, path) for path in paths}
    moved = []
    for each in placed:
        array = each.array
        if array.path in offsets:
            tile = Tile(offsets[array.path], (0,) * len(array.shape))
            array = replace(array, tiles=[tile], tile_shape=array.shape)
        moved.append(each._replace(array=array))
    return runs.make_part(copy, moved)


def _make_contiguous(h5py: Any, root: Any, path: str) -> int:
    """Replace a dataset by one that has room for its items, and return where that room is."""
    old, layout = root[path], h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    layout.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(np.dtype(old.dtype.str)), h5py.h5s.create_simple(old.shape)
    new = h5py.Dataset(h5py.h5d.create(root.id, None, kind, space, layout))
    for key in old.attrs:
        new.attrs.create(key, old.attrs[key], dtype=old.attrs.get_id(key).dtype)
    del root[path]
    root[path] = new
    return int(new.id.get_offset())
