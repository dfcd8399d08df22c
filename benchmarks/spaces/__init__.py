"""Benchmarks of the kinds of design variable."""
