"""When a run's agents were in views that had no member in common."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

from agentd.events import Event, StartEvent, ViewEvent, is_death


def split_warnings(events: Sequence[Event], agents: int, seconds: float) -> list[str]:
    times = [*_changes(events, agents, seconds)]
    if not times:
        return []
    total = sum(times[1::2]) + seconds * (len(times) % 2) - sum(times[::2])
    when = f"{len(times[::2])} times, first at" if len(times) > 2 else "at"
    return [f"the network split {when} {times[0]:.1f} s; for {total:.1f} s each side was alone"]


def _changes(events: Sequence[Event], agents: int, seconds: float) -> Iterator[float]:
    """The times at which a split begins and ends, in turn."""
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
