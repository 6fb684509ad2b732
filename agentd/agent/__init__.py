"""One agent's life, the same in the daemon and in the simulator. May import `config`; does no I/O.

brief     all that the agent knows at its start
life      joining, deciding in each view, stopping
holdings  acting on a decision
state     what outlives the process
faults    link faults that act inside the agent
"""
