"""A judge for each kind of run. A result's `kind` names its judge.

base   what all judges do, and the status of a run
views  offline and online protocols, whose agents agree in views
peers  protocols with no views, and those among them that minimise a cut
local  local protocols, whose answer no single agent knows
"""

from collections.abc import Sequence

from agentd.events import Event, ReadingEvent, ReadyEvent, only
from agentd.protocols.base import BaseProtocol
from agentd.results.judges.base import Judge, ResultData
from agentd.results.judges.local import LocalJudge
from agentd.results.judges.peers import CutJudge, PeerJudge
from agentd.results.judges.views import OfflineJudge, OnlineJudge

JUDGES: dict[str, Judge] = {
    judge.kind: judge
    for judge in (OfflineJudge(), OnlineJudge(), PeerJudge(), CutJudge(), LocalJudge())
}


def judge_for(protocol: BaseProtocol) -> Judge:
    if protocol.needs_views:
        return JUDGES["online" if protocol.is_online else "offline"]
    return JUDGES["local" if protocol.has_partners else "cut" if protocol.minimises else "peer"]


def judge_of(result: ResultData) -> Judge:
    return JUDGES[result["kind"]]


def kind_of_older(result: ResultData, events: Sequence[Event]) -> str:
    """Tell the kind of a run of 0.1.0 or 0.2.0, which stored none."""
    ready = next(only(ReadyEvent, events), None)
    if "unheard" in result or (ready and ready.local):
        return "local"
    is_online = any(only(ReadingEvent, events)) or result.get("mean_value") is not None
    return "cut" if ready else "online" if is_online else "offline"
