"""The solvers that `benchmarks.cortex_m4` runs, a file for each, and the image that they all run in."""
