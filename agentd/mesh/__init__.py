"""Everything that is hard about networks, solved once, below the protocols.

    online/     the board and the slots, for a selection that keeps changing
    node        what a protocol sees in one view: `lockstep` rounds and sums, `tree_routing`,
                the ticks of a `clock`, and a `mailbox` for each channel
    lease       the right to act on a decision
    views       who can reach whom, as an `agent_set`, and a spanning tree
    reliable/   links that lose nothing, and notice a failure
    post        beside them: messages that may be lost, and their `pacing`
    routing     frames relayed by other agents, round links whose `quality` is bad
    link_layer  frames in and out, counted
    codec       the bytes of frames and messages, and of the free-form `content` in them

`mesh` joins these for an agent in views, and `peer_links` for one without. Both start from its
`identity` and `timing`. No I/O happens here: time, timers and the network come from a `host`, and
events go to a `journal`. May import `maths`.
"""
