"""Measurements that write the pages of docs/results. Run one as `python -m benchmarks.NAME`."""
