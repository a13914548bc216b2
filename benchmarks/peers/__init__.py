"""The solvers that `benchmarks.race` runs, a file for each, and what they share."""
