"""How frames reach neighbours. `transport` puts the parts together.

Over TCP with CURVE, a `listener` receives and a `dialler` sends to each neighbour. Both use ZeroMQ
`sockets` and the timeouts in `handshake`. `resolver` looks host names up.

Over UDP, `datagrams` keeps a `contact` with each neighbour on one `udp` port. `contact` and
`sealing` do no I/O. `wire` counts the bytes of TCP and UDP. The package may import `mesh`.
"""
