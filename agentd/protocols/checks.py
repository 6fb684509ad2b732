"""What an offline protocol returns is checked before anything is held."""

import numbers
from dataclasses import replace

from agentd.errors import ProtocolError, listing
from agentd.maths.arrays import digest
from agentd.mesh.lockstep import Lockstep
from agentd.protocols.base import Decision, Problem


def allowed(decision: object, problem: Problem) -> Decision:
    """The decision, with a selection of plain numbers."""
    if not isinstance(decision, Decision):
        raise ProtocolError(f"the protocol returned {decision!r:.40}. Return an agentd.Decision")
    chosen, offered = list(decision.selection), set(problem.elements.tolist())
    if strays := [e for e in chosen if not (isinstance(e, numbers.Integral) and e in offered)]:
        raise ProtocolError(f"the protocol chose {strays[0]!r:.40}. Choose from problem.elements")
    selection = list(map(int, chosen))
    if len(set(selection)) < len(selection):
        raise ProtocolError("the protocol chose an element twice. Choose each once")
    if not problem.matroid.allows(selection):
        names = listing(problem.names[element] for element in selection)
        raise ProtocolError(
            f"the protocol chose {names}, which the constraint does not allow."
            " Choose from problem.matroid.additions"
        )
    return replace(decision, selection=selection)


async def require_agreement(channel: Lockstep, selection: list[int]) -> None:
    """Each member holds its own part, and parts of different selections need not be allowed."""
    if not await channel.combine(digest(sorted(selection)), lambda a, b: a if a == b else ""):
        raise ProtocolError("the protocol's agents chose differently. All must return the same")


def without_false_bound(decision: Decision, value: float) -> Decision:
    if decision.bound is None or decision.bound >= value:
        return decision
    warning = (
        f"the bound {decision.bound:g} is below the value {value:g}, so it is left out."
        " Run agentd check, to see if f is monotone and submodular as declared"
    )
    return replace(decision, bound=None, warnings=(*decision.warnings, warning))
