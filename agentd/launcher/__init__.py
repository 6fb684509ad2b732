"""A run on one machine. May import `testbed` for tc, and `daemon`.

orchestrator  its course, the same in both worlds: start, apply faults, watch, stop
processes     a process for each agent. Each is a `child` of the `forkserver`, and with `--netns`
              in a namespace from `netns`
simulator     all agents in this process, in `virtual_time`
api           `agentd.run` and `agentd.simulate`. The first sends an `order` to a new process

The launcher tells agents when to begin, and nothing else.
"""
