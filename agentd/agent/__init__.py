"""One agent's life, the same in the daemon and in the simulator. May import `config`; does no I/O.

brief     all that the agent knows at its start
life      joining, deciding in each view, stopping
decider   posing the problem in a view; then `offline`, or `online` with `learning` and `meters`
holdings  acting on a decision
state     what outlives the process
faults    link faults that act inside the agent
"""
