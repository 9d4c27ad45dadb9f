"""Small HDF5, MAT, .npz and gzipped files, written by the libraries that their users have."""

import gzip
import io
import struct

import h5py
import numpy as np
from scipy.io import savemat

from sources import waves

COUNTS = waves(700, 3)
VALUES = COUNTS / 200
FACTS = {"fs": 250, "leads": ["I", "II", "V1"], "units": "mV"}


def hdf5(array=VALUES, attributes=FACTS, others=None, user_block=0, **storage):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=user_block) as root:
        root.create_dataset("ecg", data=array, **storage).attrs.update(attributes)
        for path, other in (others or {}).items():
            root[path] = other
    return file.getvalue()


def mat(variables=None, **keywords):
    file = io.BytesIO()
    savemat(file, variables or {"ecg": VALUES, **FACTS}, **keywords)
    return file.getvalue()


def mat_73(array=VALUES, **storage):
    """As MATLAB writes it: axes reversed, text as UTF-16 numbers, and cells as references."""
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as root:

        def add(path, data, matlab_class, **storage):
            dataset = root.create_dataset(path, data=data, **storage)
            dataset.attrs["MATLAB_class"] = np.bytes_(matlab_class)
            return dataset

        def add_text(path, text):
            return add(path, np.array([[ord(letter)] for letter in text], "<u2"), "char")

        add("ecg", array.T, "double", **storage)
        add("fs", [[250.0]], "double")
        add_text("units", "mV")
        cells = [[add_text(f"#refs#/{name}", name).ref] for name in FACTS["leads"]]
        add("leads", cells, "cell", dtype=h5py.ref_dtype)
    title = b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + struct.pack("<H", 0x200) + b"IM"
    return title + file.getvalue()[128:]


def npz(save=np.savez, **arrays):
    file = io.BytesIO()
    save(file, **arrays or {"ecg": VALUES, **FACTS})
    return file.getvalue()


def gzipped_table():
    rows = "".join(",".join(map(str, row)) + "\n" for row in VALUES.tolist())
    return gzip.compress(f"# fs=250\nI (mV),II (mV),V1 (mV)\n{rows}".encode(), mtime=0)


def every_form():
    """Files that all hold VALUES with FACTS. Only a "packed" one is compressed."""
    return {
        "hdf5": hdf5(),
        "hdf5-tiles": hdf5(VALUES.T, chunks=(2, 256), fillvalue=7, user_block=512),
        "hdf5-packed": hdf5(compression="gzip", shuffle=True),
        "mat": mat(),
        "mat-4": mat(format="4"),
        "mat-packed": mat(do_compression=True),
        "mat-73": mat_73(),
        "mat-73-packed": mat_73(compression="gzip"),
        "npz": npz(),
        "npz-packed": npz(np.savez_compressed),
        "gzip-packed": gzipped_table(),
    }
