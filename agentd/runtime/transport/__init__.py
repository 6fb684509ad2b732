"""ZeroMQ: a `doorway` for all that comes in, and a `dialler` for each neighbour, on `sockets`."""
