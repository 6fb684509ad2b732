"""A run's status, and the reason unless it is `ok`."""

from collections.abc import Sequence

from agentd.agent.pooling import still_warming
from agentd.errors import listing
from agentd.mesh.host import Event
from agentd.results.tracker import Ending, RunTracker


def verdict(
    tracker: RunTracker, ending: Ending, missing: Sequence[str], decision: Event
) -> tuple[str, str | None]:
    """`decision` is that of the largest view, which lacks the `missing`."""
    present = {name: one for name, one in tracker.members.items() if one.is_present}
    late = [name for name in present if present[name].done_at is None]
    if ending.cause == "interrupted":
        return "failed", "interrupted"
    if ending.cause == "failed":
        return "failed", tracker.errors[0]
    if decision.get("view", "") is None and decision["step"] is not None:
        return "timeout" if ending.cause == "timeout" else "failed", _unproved(decision, ending)
    if needs := [need["needed"] for name in late if (need := present[name].short_lease)]:
        problem = "the selection is not held, since leases run out before they arrive"
        return "failed", f"{problem}; set run.lease to {max(needs):g}"
    warmups = [] if decision else [one.warmup for one in present.values() if one.warmup]
    for warmup in (one for one in warmups if one["bins"] < one["needed"]):
        status = "timeout" if ending.cause == "timeout" else "failed"
        return status, still_warming(warmup["bins"], warmup["needed"])
    if ending.cause == "timeout":
        who = f"{listing(late)} had not finished" if late else "the faults had not all come"
        return "timeout", f"{who} after {ending.seconds:.0f} s; raise run.timeout"
    if not decision:
        return "failed", "stopped before a decision" if present else "no agent is left"
    # An online agent holds before it tells. Of its decisions, only the last has no step.
    if (waiting := set(late) - set(missing)) and decision.get("step") is None:
        return "failed", f"{listing(sorted(waiting))} did not yet hold the selection"
    if missing:
        return "partial", f"finished without {listing(missing)}"
    if apart := decision.get("apart"):
        return "partial", f"{listing(apart)} finished cut off from partners"
    if unable := {name for one in present.values() for name in (one.view or {}).get("unable", ())}:
        problem = "whose holding file cannot be written"
        return "partial", f"finished without the elements of {listing(sorted(unable))}, {problem}"
    return "ok", None


def _unproved(decision: Event, ending: Ending) -> str:
    gap = decision["details"]["gap"]
    problem = (
        f"the cut is not proved least; the gap is {gap:g}"
        if gap
        else "the cut is proved least, but its source side is not proved smallest"
    )
    remedy = "If no agent was cut off, precision has run out: round the capacities to fewer digits"
    return f"after {ending.seconds:.0f} s {problem}" + f". {remedy}" * (ending.cause == "timeout")
