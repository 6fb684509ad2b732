"""The `coverage` workload: robots on a grid, their maps, their baselines and their picture."""
