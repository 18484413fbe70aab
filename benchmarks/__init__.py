"""Gridloop timed beside its peers, in one run. docs/benchmarks.md gives the method."""
