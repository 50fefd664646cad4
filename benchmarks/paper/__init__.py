"""The experiments of the O2CP paper, on public data: `python -m benchmarks.paper`."""
