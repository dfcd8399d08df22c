"""Benchmarks of tree search. Run `python -m benchmarks.trees --help`."""
