"""The `coverage` workload. It may import the files of `workloads`, but no other workload.

`motion` has the grid and the moves, and `hooks` runs a robot inside its agent. `workload` has the
keys, the baselines and the picture.
"""
