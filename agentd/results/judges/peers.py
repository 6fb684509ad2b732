"""Runs with no views, in which all take part who are not known to be down."""

from collections.abc import Sequence

from msgspec.structs import replace

from agentd.errors import listing
from agentd.events import DecideEvent
from agentd.results import invariants
from agentd.results.judges.base import Answer, Judge, Members, decisions_of, joined
from agentd.results.tracker import Ending


class PeerJudge(Judge):
    """The selection is what all agents hold, and each figure is the largest that any recorded."""

    kind = "peer"
    checks = (invariants.constraint,)
    is_agreed = False
    if_late = "had not finished"
    last_instant = 2e-6  # The run often ends with its last agent's only choice.

    def answer(self, agents: Sequence[str], members: Members) -> Answer:
        if not joined(members):
            return Answer([])
        details: dict[str, float] = {}
        for decision in decisions_of(members).values():
            details |= {
                name: max(figure, details.get(name, figure))
                for name, figure in decision.details.items()
            }
        held = [element for member in joined(members).values() for element in member.held]
        return Answer(_living(agents, members), DecideEvent(None, held, None, None, {}, details, 0))

    def _unfinished(
        self, answer: Answer, ending: Ending, present: Members, late: Sequence[str]
    ) -> str | None:
        returned = [name for name in present if name not in late]
        if not (ending.cause == "timeout" and late and returned):
            return super()._unfinished(answer, ending, present, late)
        return (
            f"{listing(late)} had not finished after {ending.seconds:.0f} s, and"
            f" {listing(returned)} had returned. An agent that waits for those needs a sender or a"
            " timeout in receive; otherwise raise run.timeout"
        )


class CutJudge(Judge):
    """Each agent finds the whole cut. The one with the least gap counts."""

    kind = "cut"

    def answer(self, agents: Sequence[str], members: Members) -> Answer:
        if not (decisions := decisions_of(members).values()):
            return Answer(_living(agents, members))
        best = min(decisions, key=lambda cut: (bool(cut.step), cut.details["gap"]))
        rounds = max(cut.rounds for cut in decisions)
        return Answer(_living(agents, members), replace(best, rounds=rounds))

    def _unfinished(
        self, answer: Answer, ending: Ending, present: Members, late: Sequence[str]
    ) -> str | None:
        if not (answer.decision and answer.decision.step):
            return super()._unfinished(answer, ending, present, late)
        gap = answer.decision.details["gap"]
        reason = f"after {ending.seconds:.0f} s the cut is " + (
            f"not proved least; the gap is {gap:g}"
            if gap
            else "proved least, but its source side is not proved smallest"
        )
        hint = (
            "If no agent was cut off, precision has run out: round the capacities to fewer digits"
        )
        return f"{reason}. {hint}" if ending.cause == "timeout" else reason


def _living(agents: Sequence[str], members: Members) -> list[str]:
    """Before any agent has joined, none has taken part."""
    living = [name for name in agents if name not in members or members[name].is_present]
    return living if joined(members) else []
