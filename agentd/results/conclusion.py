"""The checked result of a whole run. It takes all agents' events, and all their data."""

from collections.abc import Sequence

from agentd.config.launch import Launch
from agentd.errors import listing
from agentd.events import Event
from agentd.results.baselines import baselines
from agentd.results.disturbances import disturbances
from agentd.results.estimates import with_errors
from agentd.results.held import held_share, held_value, vacancy_warnings, value_at_end
from agentd.results.holdings import changes
from agentd.results.invariants import breaches
from agentd.results.judges import judge_for, judge_of
from agentd.results.picture import with_picture
from agentd.results.result import ResultData, Setup, build_result, since
from agentd.results.splits import split_warnings
from agentd.results.tracker import Ending, RunTracker
from agentd.workloads.locality import Playback
from agentd.workloads.own_readings import OwnReadings


def conclude(
    launch: Launch,
    command: str,
    tracker: RunTracker,
    ending: Ending,
    events: Sequence[Event],
    is_complete: bool = True,
) -> tuple[ResultData, list[Event]]:
    """Return the result, and its events in order from time zero.

    What was held is judged only from a complete record.
    """
    ordered = sorted(events, key=lambda event: event.t)
    epoch = tracker.epoch if tracker.epoch is not None else ordered[-1].t if ordered else 0
    timeline = [since(epoch, event) for event in ordered]
    result = from_events(launch, command, tracker, ending, timeline, is_complete)
    if is_complete:
        result |= held_value(launch, timeline, result["seconds"])
    if not judge_of(result).is_agreed and result["participants"]:
        value = value_at_end(launch, timeline, result["seconds"], result["selection"])
        result["value"] = result["value"] if value is None else value
    if playback := launch.instance.capabilities.get(Playback):
        played = min(result["seconds"], launch.duration or 0)
        result |= playback.judge(changes(timeline, played), played) if is_complete else {}
    elif launch.replays_readings:
        result = with_errors(result, launch, timeline) if is_complete else result
    elif result["value"] is not None:
        result["baselines"] = baselines(launch, set(result["selection"]), ending.seconds)
    if own := launch.instance.capabilities.get(OwnReadings):
        with launch.notebook.open():
            own.review()
    # Judging the run has read files that no single agent has.
    notes = dict.fromkeys([*launch.notebook.notes, *result["notes"]])
    result["notes"] = [note for note in notes if note not in result["warnings"]]
    return with_picture(result, launch), timeline


def from_events(
    launch: Launch,
    command: str,
    tracker: RunTracker,
    ending: Ending,
    events: Sequence[Event],
    is_complete: bool,
) -> ResultData:
    """Return as much of the result as needs none of the workload's data."""
    result = build_result(Setup.of(launch, command), tracker, ending, violations(launch, events))
    if command != "sim":
        on_hosts = command == "collect"
        result["disturbed"] = disturbances(launch, tracker, events, ending.seconds, on_hosts)
    seconds, has_readings = result["seconds"], result["mean_value"] is not None
    splits = split_warnings(events, len(launch.topology.names), seconds)
    lacking = [name for name in launch.constraint.required_names if name not in result["selection"]]
    unmet = f"the selection lacks {listing(lacking)}, which the constraint requires"
    result = result | {"warnings": [*([unmet] if lacking else []), *splits, *result["warnings"]]}
    if is_complete:
        result["held_share"] = held_share(launch, events, seconds)
        result["warnings"] += vacancy_warnings(launch, events, seconds, result["selection"])
    if is_complete and has_readings and seconds > 0:
        result |= judge_of(result).averages(events, seconds)
    elif has_readings:
        note = "events are missing, so mean_value and settled_value are one agent's since its start"
        result["notes"] = [*result["notes"], note]
    return result


def violations(launch: Launch, events: Sequence[Event]) -> list[str]:
    return breaches(launch, events, judge_for(launch.protocol).checks)
