"""A run, worked up for showing: its moments, its value through time, and its traffic."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from agentd.errors import count
from agentd.events import Event, StartEvent, TrafficEvent
from agentd.results.csv_file import CsvRow
from agentd.results.holdings import counts
from agentd.results.judges import judge_of
from agentd.results.judges.base import Judge
from agentd.results.output import ESTIMATES_COLUMNS, estimate_rows
from agentd.results.replay import Mark, Moment, Replay, end_of, moments_of
from agentd.results.result import ResultData
from agentd.results.running import RUNNING
from agentd.results.series import Series
from agentd.results.summary import number


class Traffic(NamedTuple):
    """By sender and receiver."""

    messages: Counter[tuple[str, str]]
    bytes: Counter[tuple[str, str]]


@dataclass(frozen=True)
class Recording:
    result: ResultData
    events: Sequence[Event]
    now: float = 0.0
    """How far a run has come that goes on in silence. Leases lapse with no event."""
    phase: str = ""
    """Of a deployment that no longer changes by itself: `done`, or `down` if no agent answers."""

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
        name = protocol["name"] + " as printed" * (protocol.get("variant") == "printed")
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
        """At the end. What agents tell as they are being stopped is no part of the run."""
        return Replay(self.judge, (event for event in self.events if event.t <= self.end))

    @cached_property
    def moments(self) -> list[Moment]:
        return list(moments_of(self.judge, self.events, self.end))

    @property
    def faults(self) -> list[Mark]:
        """Their beginnings and their ends."""
        return [mark for mark in self.replay.marks if mark.kind in ("fault", "heal")]

    def value_text(self, moment: Moment) -> str | None:
        """The last value stands through an outage, and must not pass for one that is being had."""
        if not self.judge.is_agreed and (held := self.held_values):
            is_last = moment.t >= self.end and self.result["value"] is not None
            row = max(bisect_right(held["t"], moment.t) - 1, 0)
            return number(self.result["value"] if is_last else held["mean"][row])
        if moment.value is None:
            return None
        # A cut around the source alone has nothing to hold.
        is_had = moment.held or (moment.decision == [] and not self.judge.keeps_changing)
        return number(moment.value) + ("" if is_had else " (not held)")

    @property
    def held_values(self) -> Series | None:
        """f at what was held, where the run's data was at hand."""
        return self.result.get("held_series")

    @cached_property
    def held_counts(self) -> Series:
        return counts(self.events, self.end)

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

    def tables(self) -> Iterator[tuple[str, tuple[str, ...], Sequence[CsvRow]]]:
        """The series behind the figures: each one's name, columns and rows."""
        yield "value", ("t", "value", "bound"), [one._asdict() for one in self.replay.points]
        for name, series in (("held_value", self.held_values), ("held_count", self.held_counts)):
            if series:
                steps = zip(series["t"], series["mean"], series["least"], strict=True)
                rows = [{"t": t, "mean": mean, "least": least} for t, mean, least in steps]
                yield name, ("t", "mean", "least"), rows
        if estimates := estimate_rows(self.events):
            yield "estimates", ESTIMATES_COLUMNS, estimates
        if errors := self.result.get("error_series"):
            keys = tuple(key for key in errors if key != "truth")
            lines = zip(*(errors[key] for key in keys), strict=True)
            yield "errors", keys, [dict(zip(keys, line, strict=True)) for line in lines]
        yield "marks", ("t", "kind", "label"), [one._asdict() for one in self.replay.marks]
        messages, sizes = self.traffic
        columns = "sender", "receiver", "messages", "bytes"
        loads = [(*arc, messages[arc], sizes[arc]) for arc in messages]
        yield "traffic", columns, [dict(zip(columns, row, strict=True)) for row in loads]
