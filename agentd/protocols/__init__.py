"""The protocols, one to a file: coroutines over a `Node`, or over a `Live` if they are online.
A local one is a function of a `Local`.

To add one, write a file with a `Protocol`, an `OnlineProtocol` or a `LocalProtocol` in it and list
it here. May import `mesh`, `workloads` and `maths`, and does no I/O.
"""

from agentd.protocols.average import Average
from agentd.protocols.base import BaseProtocol
from agentd.protocols.cdcg import Cdcg
from agentd.protocols.consensus_greedy import ConsensusGreedy
from agentd.protocols.dco import Dco
from agentd.protocols.dog import Dog
from agentd.protocols.duo import Duo
from agentd.protocols.exchange import Exchange
from agentd.protocols.greedicolumn import GreeDiColumn
from agentd.protocols.greedy import Greedy
from agentd.protocols.local import BestResponse
from agentd.protocols.online_exchange import OnlineExchange
from agentd.protocols.sga import Sga
from agentd.protocols.trial import Trial

PROTOCOLS: dict[str, type[BaseProtocol]] = {
    protocol.name: protocol
    for protocol in (
        Greedy,
        ConsensusGreedy,
        Exchange,
        Cdcg,
        Sga,
        GreeDiColumn,
        BestResponse,
        Trial,
        Duo,
        Dco,
        OnlineExchange,
        Dog,
        Average,
    )
}
