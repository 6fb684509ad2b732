"""The outcome of a run, from its events. It may import `agent`, and no agent ever sees any of it.

tracker     the state of each agent, while the events come in
judges/     a judge for each kind of run, which finds its answer and its status
result      `result.json`, as far as the agents' own reports tell it
conclusion  the rest, for a whole run: `invariants`, `baselines`, and unplanned `disturbances`
holdings    who really held what; `held` is what that was worth
estimates   how far off the estimates of sleeping sensors were
merge       one time line from machines whose clocks disagree
collected   the result of a testbed's run, with the `host_faults` that really came
completion  what a run waits for
replay      the run at any moment; `series` condenses it
output      a run's files; `running` is the one while it goes on, and `repeat` makes it again
folder      who may write those files, and where an earlier run goes
csv_file    values as text, and tables as CSV
summary     a result in a few lines
"""
