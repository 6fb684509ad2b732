"""The protocols, one to a file, each a coroutine over a `Node`.

To add one, write a file with a `Protocol` in it and list it here. May import `mesh`, `workloads`
and `maths`, and does no I/O.
"""

from agentd.protocols.average import Average
from agentd.protocols.base import Protocol
from agentd.protocols.consensus_greedy import ConsensusGreedy
from agentd.protocols.greedy import Greedy

PROTOCOLS: dict[str, type[Protocol]] = {
    protocol.name: protocol for protocol in (Greedy, ConsensusGreedy, Average)
}
