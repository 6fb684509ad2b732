"""Agents on other machines, from the operator's side. May import `daemon`.

control      asking running agents, through their control sockets
ssh          asking their hosts, where `host/` does the work
deploy       installing a launch, as a `wheel` and a `bundle` of files for each host
shaping      faults through tc; `impairments` says what each asks of a kernel
collect      gathering a run's events
stop         ending a run
doctor       whether all this can work; `udp` finds the links that carry no datagrams
"""
