"""Measurements that write the tables in docs/. Run each as `python -m benchmarks.NAME`."""
