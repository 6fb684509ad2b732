"""Everything that is hard about networks, solved once, below the protocols.

    live      what an online protocol sees
    slots     moves and trials: release first, then acquire
    board     everybody's copy of the selection, and versioned readings of f
    post      requests to any member, relayed along the tree
    node      what a protocol sees: rounds, sums and ticks within one view
    lease     the right to act on a decision
    views     who can reach whom, and a spanning tree
    links     all links of one agent, on one timer
    link      one neighbour: the handshake and the failure detector
    stream    resends, order and fragments
    gossip    beside all that: messages with no promises, for one-way links
    wires     frames in and out, counted
    wire      the bytes

No I/O happens here. Time, timers and the network come from a `Host`.
"""
