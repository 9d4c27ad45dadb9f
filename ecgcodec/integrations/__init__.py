"""What numcodecs, Zarr and xarray load through their entry points."""
