"""Measurements beside other solvers: `python -m benchmarks.collection` and `python -m benchmarks.speed`."""
