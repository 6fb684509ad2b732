"""Messages that arrive once and in order, or else the news that a link is down.

links    all links of one agent, on one timer
link     one neighbour: the handshake and the failure detector
session  receipts and heartbeats
stream   resends, order and fragments
"""
