"""Measurements that experiment files cannot give. Run one as `python -m benchmarks.NAME`."""
