"""A run, prepared for showing: its moments, its value through time, and its traffic."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from agentd.errors import count
from agentd.events import Event, StartEvent, TrafficEvent
from agentd.results.csv_file import CsvTable
from agentd.results.holdings import counts
from agentd.results.judges import judge_of
from agentd.results.judges.base import Judge
from agentd.results.output import ESTIMATES_COLUMNS, estimate_rows
from agentd.results.replay import Mark, Moment, Point, Replay, end_of, moments_of
from agentd.results.result import ResultData
from agentd.results.running import RUNNING
from agentd.results.series import Series, rows_of
from agentd.results.summary import number


class Traffic(NamedTuple):
    """The messages and the bytes that were sent, by sender and receiver."""

    messages: Counter[tuple[str, str]]
    bytes: Counter[tuple[str, str]]


@dataclass(frozen=True)
class Recording:
    result: ResultData
    events: Sequence[Event]
    now: float = 0.0
    """A run with no new events has come this far. Leases lapse with no event."""
    phase: str = ""
    """This is `done` if a deployment no longer changes, and `down` if no agent answers."""

    @property
    def is_over(self) -> bool:
        return bool(self.result["status"] != RUNNING)

    @property
    def judge(self) -> Judge:
        return judge_of(self.result)

    @property
    def title(self) -> str:
        settings = self.result["settings"]
        protocol = settings["protocol"]
        name = protocol["name"] + (" as printed" if protocol.get("variant") == "printed" else "")
        task = f" on {settings['workload']['kind']}" if "workload" in settings else ""
        return f"{name}{task}, {count(len(self.agents), 'agent')}"

    @property
    def agents(self) -> list[str]:
        return list(self.result["topology"]["agents"])

    @cached_property
    def end(self) -> float:
        return max(end_of(self.events, self.result["seconds"]), self.now)

    @cached_property
    def replay(self) -> Replay:
        """Replay the run to its end, without what agents tell as they are being stopped."""
        return Replay(self.judge, (event for event in self.events if event.t <= self.end))

    @cached_property
    def moments(self) -> list[Moment]:
        return list(moments_of(self.judge, self.events, self.end))

    @property
    def faults(self) -> list[Mark]:
        """List the marks at which faults begin and end."""
        return [mark for mark in self.replay.marks if mark.kind in ("fault", "heal")]

    def value_text(self, moment: Moment) -> str | None:
        """The last value stands through an outage, so say if its selection is not held."""
        if not self.judge.is_agreed and (held := self.held_values):
            is_last = moment.t >= self.end and self.result["value"] is not None
            row = max(bisect_right(held["t"], moment.t) - 1, 0)
            return number(self.result["value"] if is_last else held["mean"][row])
        if moment.value is None:
            return None
        # A cut around the source alone has nothing to hold.
        is_held = moment.held or (moment.decision == [] and not self.judge.keeps_changing)
        return number(moment.value) + ("" if is_held else " (not held)")

    @property
    def held_values(self) -> Series | None:
        """Return f of what was held, if the run's data was available."""
        return self.result.get("held_series")

    @cached_property
    def held_counts(self) -> Series:
        return counts(self.events, self.end + self.judge.last_instant)

    @cached_property
    def traffic(self) -> Traffic:
        """A process's counts only grow, so of each process the last are taken."""
        starts, last = Counter[str](), {}
        for event in self.events:
            if isinstance(event, StartEvent):
                starts[event.agent] += 1
            elif isinstance(event, TrafficEvent):
                last[event.agent, starts[event.agent]] = event
        traffic = Traffic(Counter(), Counter())
        for (sender, _), event in last.items():
            for totals, sent in zip(traffic, (event.sent, event.bytes), strict=True):
                totals.update({(sender, receiver): n for receiver, n in sent.items()})
        return traffic

    def tables(self) -> dict[str, CsvTable]:
        """Return the series behind the figures, by name."""
        tables: dict[str, CsvTable] = {"value": (Point._fields, self.replay.points)}
        for name, series in (("held_value", self.held_values), ("held_count", self.held_counts)):
            if series:
                tables[name] = ("t", "mean", "least"), rows_of(series)
        if estimates := estimate_rows(self.events):
            tables["estimates"] = ESTIMATES_COLUMNS, estimates
        if errors := self.result.get("error_series"):
            keys = [key for key in errors if key != "truth"]
            tables["errors"] = keys, zip(*(errors[key] for key in keys), strict=True)
        tables["marks"] = Mark._fields, self.replay.marks
        messages, sizes = self.traffic
        loads = [(*arc, messages[arc], sizes[arc]) for arc in messages]
        tables["traffic"] = ("sender", "receiver", "messages", "bytes"), loads
        return tables
