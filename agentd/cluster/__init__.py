"""Many real agents, on this machine or on a testbed. May import `runtime`.

local, child, pipe   `run`: a process for each agent
netns                `run --netns`: a network namespace for each, too
control              asking running agents, through their control sockets
ssh, host/           asking their hosts, and what answers there
deploy, parcel, wheel  installing a launch
shaping              faults through tc
doctor               whether all this can work
"""
