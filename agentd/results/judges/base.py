"""What every judge does: find a run's answer in what its agents told, and give the run a status."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from agentd.errors import listing
from agentd.events import DecideEvent, Event
from agentd.results import invariants
from agentd.results.tracker import AgentStatus, Ending, RunTracker
from agentd.workloads.own_readings import still_warming

ResultData = dict[str, Any]
Members = Mapping[str, AgentStatus]
"""A daemon's own result has just one of the agents."""


@dataclass(frozen=True)
class Answer:
    participants: list[str]
    decision: DecideEvent | None = None
    """Where no agent knows all of it, this is put together from theirs."""
    apart: Sequence[str] = ()
    """These agents finished cut off from living partners."""
    warnings: Sequence[str] = ()
    more: dict[str, Any] = field(default_factory=dict)
    """Only this kind of run has these keys in its result."""


class Judge(ABC):
    kind: ClassVar[str]
    checks: ClassVar[tuple[invariants.Check, ...]] = invariants.agreement, invariants.constraint
    keeps_changing: ClassVar[bool] = False
    """The selection changes for as long as the run lasts, so it has a value through time."""
    takes_readings: ClassVar[bool] = False
    """The agents measure that value together."""
    is_agreed: ClassVar[bool] = True
    """Every agent knows the whole answer. If not, the value is f of all that is held."""
    last_instant: ClassVar[float] = 0.0
    """The series of what was held go on for so long after the run's end."""
    if_late: ClassVar[str] = "did not yet hold the selection"
    """This is said of agents that were stopped before they were done."""

    @abstractmethod
    def answer(self, agents: Sequence[str], members: Members) -> Answer: ...

    def averages(self, events: Sequence[Event], seconds: float) -> dict[str, float]:
        """Return `mean_value` and `settled_value`, if the events alone tell them."""
        return {}

    def verdict(
        self, tracker: RunTracker, ending: Ending, answer: Answer, missing: Sequence[str]
    ) -> tuple[str, str | None]:
        """Return the status, and the reason unless it is `ok`."""
        present = {name: member for name, member in tracker.members.items() if member.is_present}
        if ending.cause == "interrupted":
            return "failed", "interrupted"
        if ending.cause == "failed":
            return "failed", tracker.errors[0]
        late = [name for name in present if present[name].done_at is None]
        leases = [present[name].lease for name in late]
        if needs := [lease.needed for lease in leases if lease and lease.needed]:
            problem = "the selection is not held, since leases run out before they arrive"
            return "failed", f"{problem}; set run.lease to {max(needs):g}"
        if reason := self._unfinished(answer, ending, present, late):
            return "timeout" if ending.cause == "timeout" else "failed", reason
        return _shortfall(answer, present, missing)

    def _unfinished(
        self, answer: Answer, ending: Ending, present: Members, late: Sequence[str]
    ) -> str | None:
        """Say why the run has not come to an end, if it has not."""
        for warmup in () if answer.decision else (member.warmup for member in present.values()):
            if warmup and warmup.bins < warmup.needed:
                return still_warming(warmup.bins, warmup.needed)
        if ending.cause == "timeout":
            who = f"{listing(late)} had not finished" if late else "the faults had not all come"
            return f"{who} after {ending.seconds:.0f} s; raise run.timeout"
        if not answer.decision:
            return "stopped before a decision" if present else "no agent is left"
        # An agent that keeps changing holds before it tells. Only its last decision has no step.
        waiting = sorted(set(late).intersection(answer.participants))
        if waiting and not answer.decision.step:
            return f"{listing(waiting)} {self.if_late}"
        return None


def _shortfall(answer: Answer, present: Members, missing: Sequence[str]) -> tuple[str, str | None]:
    if missing:
        return "partial", f"finished without {listing(missing)}"
    if answer.apart:
        return "partial", f"{listing(answer.apart)} finished cut off from partners"
    views = (member.view for member in present.values() if member.view)
    if unable := sorted({name for view in views for name in view.unable}):
        problem = "whose holding file cannot be written"
        return "partial", f"finished without the elements of {listing(unable)}, {problem}"
    return "ok", None


def joined(members: Members) -> Members:
    return {
        name: member for name, member in members.items() if member.is_present and member.has_joined
    }


def decisions_of(members: Members) -> dict[str, DecideEvent]:
    return {name: member.decision for name, member in joined(members).items() if member.decision}
