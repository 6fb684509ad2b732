"""Messages that arrive once and in order, or else the news that a link is down.

links       all links of one agent, on one timer
link        one neighbour: the handshake, and the end of a session
liveness    the failure detector
detour      a link's route through other agents, while the direct paths are silent
session     receipts, heartbeats, and which path a frame takes
path        frame numbers and the round trip of one path
stream      resends, order and fragments
congestion  how much may be under way where TCP does not see to that
"""
