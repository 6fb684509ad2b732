"""What a run's events come to. May import `agent`; no agent ever sees any of it.

tracker     the state of each agent, while the events come in
result      `result.json`, with its `verdict`, `invariants`, `baselines` and `picture`
costs       what real processes took; `disturbances` is what befell them unplanned
holdings    who really held what; `held` is what that was worth
estimates   of sleeping sensors, and in a replay their error
merge       one time line from machines whose clocks disagree
collected   the result of that, with the `host_faults` that really came
completion  what a run waits for
replay      the run at any moment
output      a run's files; `running` is the one while it goes on, and `repeat` makes it again
folder      who may write them, and where an earlier run goes
summary     a result in a few lines
"""
