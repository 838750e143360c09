"""The planning benchmarks: `python -m benchmarks.planning --help`."""
