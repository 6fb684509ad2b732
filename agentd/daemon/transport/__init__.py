"""How frames reach neighbours. `transport` puts the parts together.

TCP with CURVE: a `listener` for all that comes in, and a `dialler` for each neighbour, on ZeroMQ
`sockets`. `arrivals` sees frames that are not yet whole, and `resolver` looks host names up.

UDP: `datagrams` keeps a `contact` with each neighbour over one `udp` port. `contact` and `sealing`
do no I/O. `wire` counts the bytes of both.
"""
