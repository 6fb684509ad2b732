"""The `sensing` workload. It may import the files of `workloads`, but no other workload.

`workload` loads it from its `settings`, and `calibration` makes a covariance. Where agents have
only their own readings, `learned` reads the files and `hooks` pools them in each view. With
surveys, `sampler` keeps one agent's schedule, and `surveyor` closes each bin with the view.
"""
