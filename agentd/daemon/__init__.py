"""One agent on real sockets, a real clock and a real disk. May import `results`.

service         a launch's agent from start to result, under `signals` or `embedded` in a program
daemon          puts the parts together, and is the agent's `Host`
transport/      frames to and from neighbours, under the agent's `keys`
actuator        tells each `setpoint` to the `program`, and by a `sink` to a file or `on_change`
deployment      what `agentd deploy` says beside the launch file, which it tries in a `preflight`
live_input      files that grow; `estimates` publishes those of sleeping sensors
folder          what the agent leaves to its next process
control_server  answers the operator in the `control` protocol, from the agent's `history`
usage           what the process has had of its machine; also its limit on `descriptors`
thinning        fewer events for the disk, which `volatile` files spare too
recorder        the output folder; also `logs` and `metrics`
"""
