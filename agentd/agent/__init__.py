"""One agent, the same in the daemon and in the simulator. May import `config`; does no I/O.

agent        starting, beginning and stopping, in one `role` or the other
config       all that the agent knows at its start
context      what all its parts share
member       the role in views, which hands each view to a `decider`: `offline`, or `online` with
             its `learning`, `meter` and `tasks`
holdings     acting on a view's decision, under a `lease` where that is needed
peer_role    the role without views, with the `peer` that its protocol sees and its `peer_holdings`
partnership  for a local protocol: owners with their `contacts`, `notes` and `holding_history`
acting       holding what those owners choose, but for the `failures` that the command reports
reserve      the slots that are left to agents with earlier settings
state        what outlives the process
faults       link faults that act inside the agent, and its share of the `airtime`

It names no workload. What one does in here, it does through `workloads/hooks.py`.
"""
