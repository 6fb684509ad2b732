"""One agent's life, the same in the daemon and in the simulator. May import `config`; does no I/O.

brief     all that the agent knows at its start
kit       what all its parts share
life      starting, beginning and stopping, as one of the next two
gossiper  an agent with no views
member    an agent in views, which hands each to a `decider`:
          `offline`, `journey` for robots, or `online` with its `learning` and `meters`
holdings  acting on a decision
state     what outlives the process
faults    link faults that act inside the agent
"""
