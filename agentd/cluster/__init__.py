"""Many real agents. May import `runtime`.

local/       on this machine: `run`
testbed/     on other machines: `deploy`, `status`, `fault` and the rest of the operator's commands
host/        what runs on those machines, and tc
impairments  what a fault asks of a kernel
"""
