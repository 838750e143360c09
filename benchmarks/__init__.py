"""Speed, memory and quality benchmarks. Run each as `python -m benchmarks.NAME`."""
