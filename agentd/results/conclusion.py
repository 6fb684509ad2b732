"""The checked result of a whole run. It takes all agents' events, and all their data."""

import contextlib
import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

from agentd.config.launch import Launch
from agentd.config.plugins import code_of_launch
from agentd.config.repeat import sha256
from agentd.errors import InputError, listing
from agentd.events import Event, HoldEvent, StartEvent, ViewEvent, is_death, only
from agentd.results import invariants
from agentd.results.baselines import baselines
from agentd.results.disturbances import disturbances
from agentd.results.estimates import with_errors
from agentd.results.held import held_share, held_value, vacancy_warnings, value_at_end
from agentd.results.holdings import changes
from agentd.results.judges import judge_for, judge_of
from agentd.results.lateness import lateness_warnings
from agentd.results.result import ResultData, Setup, build_result, since, with_picture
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
    has_answer = result["selection"] or result["status"] in ("ok", "partial")
    if has_answer and not judge_of(result).is_agreed:
        value = value_at_end(launch, timeline, result["seconds"], result["selection"])
        result["value"] = result["value"] if value is None else value
    if playback := launch.instance.capabilities.get(Playback):
        played = min(result["seconds"], launch.duration or 0)
        judged = playback.judge(changes(timeline, played), played) if is_complete else {}
        result |= judged | {"notes": [*judged.get("notes", ()), *result["notes"]]}
    elif launch.replays_readings:
        result = with_errors(result, launch, timeline) if is_complete else result
    elif result["value"] is not None and not any(h.observed for h in only(HoldEvent, timeline)):
        # Baselines know the launch's files alone, and not where the world has gone since.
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
    result["digests"] = _digests(launch)
    if command != "sim":
        on_hosts = command == "collect"
        result["disturbed"] = disturbances(launch, tracker, events, ending.seconds, on_hosts)
    seconds, has_readings = result["seconds"], result["mean_value"] is not None
    splits = _split_warnings(events, len(launch.topology.names), seconds)
    lacking = [name for name in launch.constraint.required_names if name not in result["selection"]]
    unmet = f"the selection lacks {listing(lacking)}, which the constraint requires"
    found = [*([unmet] if lacking else []), *lateness_warnings(events), *splits]
    result = result | {"warnings": [*found, *result["warnings"]]}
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
    return invariants.violations(launch, events, judge_for(launch.protocol).checks)


def _digests(launch: Launch) -> dict[str, str]:
    """Return the SHA-256 of the code, and of the data that this machine has unless it grows."""
    files: dict[Path, tuple[str, str]] = {}
    for name, module in code_of_launch(launch.document, launch.path.parent):
        files[module.path] = name, hashlib.sha256(module.source or b"").hexdigest()
    for path in () if launch.is_live else launch.files():
        with contextlib.suppress(InputError):  # It may be for its agent's eyes alone.
            files.setdefault(path.parent.resolve() / path.name, (path.name, sha256(path)))
    namesakes = defaultdict(list)
    for path, (name, _) in files.items():
        namesakes[name].append(path)
    # Files of one name are told apart by their paths from the folder that has them all.
    roots = {name: os.path.commonpath(paths) for name, paths in namesakes.items() if paths[1:]}
    return {
        os.path.relpath(path, roots[name]) if name in roots else name: digest
        for path, (name, digest) in files.items()
    }


def _split_warnings(events: Sequence[Event], agents: int, seconds: float) -> list[str]:
    """Warn if the agents were ever in views that had no member in common."""
    times = [*_split_times(events, agents, seconds)]
    if not times:
        return []
    total = sum(times[1::2]) + seconds * (len(times) % 2) - sum(times[::2])
    when = f"{len(times[::2])} times, first at" if len(times) > 2 else "at"
    return [f"the network split {when} {times[0]:.1f} s; for {total:.1f} s each side was alone"]


def _split_times(events: Sequence[Event], agents: int, seconds: float) -> Iterator[float]:
    """Yield the times at which a split begins and ends, in turn."""
    views: dict[str, str] = {}
    missing: dict[str, set[str]] = {}
    followers, is_split = Counter[str](), False
    for event in events:
        is_gone = isinstance(event, StartEvent) or is_death(event)
        if event.t > seconds or not (is_gone or isinstance(event, ViewEvent)):
            continue
        if old := views.pop(event.agent, None):
            followers -= Counter([old])
        if isinstance(event, ViewEvent):
            view = views[event.agent] = event.view
            followers[view] += 1
            missing[view] = set(event.missing)
        pairs = combinations(followers, 2)
        if is_split != any(len(missing[a] | missing[b]) == agents for a, b in pairs):
            is_split = not is_split
            yield max(event.t, 0)
