"""One agent, the same in the daemon and in the simulator. May import `config`; does no I/O.

agent     starting, beginning and stopping, as a `member` or a `gossiper`
config    all that the agent knows at its start
context   what all its parts share
member    an agent in views, which hands each to a `decider`:
          `offline`, the `planner` of one that moves, or `online` with its `learning` and `meter`
gossiper  an agent with no views
holdings  acting on a decision, under a `lease` where that is needed
reserve   the slots that are left to agents with earlier settings
state     what outlives the process
faults    link faults that act inside the agent
"""
