"""The `sensing` workload. It may import the files of `workloads`, but no other workload.

`workload` loads it from its `settings`, and `calibration` makes a covariance. Where agents have
only their own readings, `learned` reads the files and `hooks` pools them in each view. With
surveys, `sampler` keeps one agent's schedule, and `surveyor` closes each bin with the view.
Under a local protocol, `turns` does that alone: it has a `schedule` and `checks` for each sensor,
offers `phases` to choose, asks the `timekeeper` for the bin, and stores what is `remembered`.
"""
