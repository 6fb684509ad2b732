"""One agent, the same in the daemon and in the simulator. May import `config`; does no I/O.

agent     starting, beginning and stopping, as a `member`, a `gossiper` or a `local` one
config    all that the agent knows at its start
context   what all its parts share
member    an agent in views, which hands each to a `decider`:
          `offline`, the `planner` of one that moves, or `online` with its `learning` and `meter`
calibrator  learns a covariance by `pooling` own readings; bin after bin, its `surveyor`
          talks with the view, its `sampler` wakes the sensors, and it makes `estimates`
gossiper  an agent with no views
local     one that sends `notes` to its `partners`, with its `local_holdings` or a robot's `steps`
holdings  acting on a decision, under a `lease` where that is needed
reserve   the slots that are left to agents with earlier settings
state     what outlives the process
faults    link faults that act inside the agent
"""
