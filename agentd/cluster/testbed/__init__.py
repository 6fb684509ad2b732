"""The operator's side of agents on other machines.

control  asking running agents, through their control sockets
ssh      asking their hosts
deploy   installing a launch, as a `wheel` and a `parcel` of files for each host
shaping  faults through tc
ending   stopping a run, and gathering its events
doctor   whether all this can work; `udp` finds the links that carry no datagrams
"""
