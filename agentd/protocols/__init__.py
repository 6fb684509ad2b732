"""The protocols, one to a file, and the public classes that they are written on.

base   `Protocol`, `OnlineProtocol`, `PeerProtocol` and `LocalProtocol`, with their traits
live   what an online protocol is given
owner  what a local protocol is given

To add one, write its file as a user would, with only `agentd` and `agentd.maths`, and list it here.
The others may import `mesh` and `workloads` too. None does any I/O.
"""

from agentd.protocols.base import BaseProtocol
from agentd.registry import Registry

PROTOCOLS = Registry[BaseProtocol](
    __name__,
    {
        "greedy": "greedy:Greedy",
        "consensus-greedy": "consensus_greedy:ConsensusGreedy",
        "exchange": "exchange:Exchange",
        "cdcg": "cdcg:Cdcg",
        "sga": "sga:Sga",
        "greedicolumn": "greedicolumn:GreeDiColumn",
        "local": "local:BestResponse",
        "rag": "rag:Rag",
        "trial": "trial:Trial",
        "duo": "duo:Duo",
        "dco": "dco:Dco",
        "online-exchange": "online_exchange:OnlineExchange",
        "dog": "dog:Dog",
        "average": "average:Average",
    },
)
