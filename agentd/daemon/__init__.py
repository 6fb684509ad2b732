"""One agent on real sockets, a real clock and a real disk. May import `results`.

daemon          puts the parts together, is the agent's `Host`, and notifies systemd
transport/      frames to and from neighbours, under the agent's `keys`
actuator        the holding file and `on_change`, each behind a `sink`
deployment      what `agentd deploy` says beside the launch file, which it tries in a `preflight`
live_input      files that grow; `estimates` publishes those of sleeping sensors
folder          what the agent leaves to its next process
control_server  answers the operator in the `control` protocol, from the agent's `history`
usage           what the process has had of its machine
thinning        fewer events for the disk, which `volatile` files spare too
recorder        the output folder; also `logs` and `metrics`
"""
