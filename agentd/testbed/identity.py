"""Which run the hosts are in, when a deploy begins another, and what settings a run really has."""

import copy
import secrets
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from agentd.config.document import parse_override
from agentd.config.launch import TABLES, Launch
from agentd.config.loading import build_launch, change_launch
from agentd.config.plugins import plugin_file
from agentd.daemon.control import Status
from agentd.errors import InputError, listing


class RunReport(NamedTuple):
    """What an agent, or its history, says that it runs."""

    run: str
    settings: dict[str, str] | str
    """These are the common settings, or the hash of them that 0.1.0 and 0.2.0 stored."""
    document: dict[str, Any]
    """The document is empty in a history of 0.1.0."""

    @classmethod
    def of(cls, status: Status) -> "RunReport":
        return cls(status.run, status.settings or status.launch, status.document)


LeftOut = Callable[[Mapping[str, RunReport]], list[str]]
"""Such a function names the agents whose events do not belong with the others'."""


def leave_none_out(agents: Mapping[str, RunReport]) -> list[str]:
    return []


def latest_run(ids: Iterable[str]) -> str:
    """The empty id is that of agents set up by hand or by 0.1.0."""
    return max(ids, key=_number, default="")


def new_run(after: str) -> str:
    return f"{max(int(time.time()), _number(after) + 1)}-{secrets.token_hex(3)}"


def _number(run: str) -> int:
    return int(run.partition("-")[0] or 0)


def why_new(
    launch: Launch, earlier: Mapping[str, Any], is_stopped: bool, changed: Collection[str]
) -> str | None:
    """Say why a deploy over the `earlier` launch file begins a new run, or None if it does not."""
    # The hosts have a trace's file under another path, so its content counts.
    theirs, ours = (
        [fault | {"file": None} for fault in document.get("fault", ())]
        for document in (earlier, launch.document)
    )
    if theirs != ours or any(name.startswith("data/fault.") for name in changed):
        return "the faults have changed"
    if is_stopped and (
        "duration" in earlier.get("run", {}) or launch.own_duration != launch.run.duration
    ):
        return "the last one had a duration, and was stopped"
    if changed and launch.own_duration:
        return "it has a duration, and its files have changed"
    return None


def outdated_agents(launch: Launch, agents: Mapping[str, RunReport]) -> list[str]:
    """Return the agents that missed a deploy: they run other settings while some run these."""
    others = _others(launch, agents)
    return others if len(others) < len(agents) else []


def as_run(launch: Launch, overrides: Sequence[str], agents: Mapping[str, RunReport]) -> Launch:
    """Return the launch with the settings that these agents ran, and this machine's paths.

    The launch file may have been edited since. Overrides that contradict the agents are refused.
    """
    if theirs := next((told.document for told in agents.values() if told.document), None):
        ran = _localised(theirs, launch)
        asked = copy.deepcopy(ran)
        change_launch(asked, list(map(parse_override, overrides)), launch.path)
        real, wanted = (_built(document, launch) for document in (ran, asked))
        if real.settings()["fault"] != wanted.settings()["fault"]:
            raise InputError("--set", "other faults than these were deployed", "Leave it out")
        launch = real if real.common_settings == wanted.common_settings else wanted
    if others := _others(launch, agents):
        remedy = "Give the topology and data that they were started with, and no other --set"
        raise InputError(launch.path, f"other settings than these ran on {listing(others)}", remedy)
    return launch


def _others(launch: Launch, agents: Mapping[str, RunReport]) -> list[str]:
    return [
        name for name, told in agents.items() if not launch.common_settings.match(told.settings)
    ]


def _built(document: dict[str, Any], like: Launch) -> Launch:
    return like if document == like.document else build_launch(document, like.path)


def _localised(theirs: dict[str, Any], launch: Launch) -> dict[str, Any]:
    """Put this machine's paths in a host's launch document, which names the host's copies."""
    ours, document = launch.document, copy.deepcopy(theirs)
    document["topology"] = ours["topology"]
    document.get("run", {}).pop("keys", None)
    if "keys" in ours.get("run", {}):
        document.setdefault("run", {})["keys"] = ours["run"]["keys"]
    if not document.get("run") and "run" not in ours:
        document.pop("run", None)
    for table, (tag, _) in TABLES.items():
        if table in document and table in ours:
            keys = getattr(launch, table).path_keys()
            keys += [tag] if plugin_file(document[table].get(tag), launch.path.parent) else []
            for key in ours[table].keys() & document[table].keys() & set(keys):
                document[table][key] = ours[table][key]
    for fault, own in zip(document.get("fault", ()), ours.get("fault", ()), strict=False):
        if "file" in fault and "file" in own:
            fault["file"] = own["file"]
    return document
