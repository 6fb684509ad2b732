"""Launch and topology files, validated before anything starts. May import `protocols`.

loading          reads a launch file as a `document`, and builds it
launch           what that gives, with its `run` and `faults` tables
compatibility    whether its parts work together; `idle_faults` warns of faults that cannot act
common_settings  what all agents must have alike
plugins          users' own workloads and protocols, whose `user_code` the `importer` runs
repeat           the `[made]` table of a `repeat.toml`
topology         who may talk to whom, from a file or from one of the `generators`
bundled          the files that ship with the package
"""
