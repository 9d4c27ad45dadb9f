"""Files of bare arrays, as research data sets come: NumPy, MAT and HDF5."""
