"""Launch documents, and running them in the simulator."""

import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import strategies as st

from agentd.config.loading import build_launch
from agentd.events import as_dict, from_dict
from agentd.launcher.simulator import simulate
from agentd.report.recording import Recording
from agentd.results.conclusion import conclude
from agentd.results.tracker import RunTracker

REPOSITORY = Path(__file__).resolve().parents[1]
RELEASED = REPOSITORY / "tests" / "released" / "0.1.0"
DATA = Path(os.environ.get("AGENTD_DATA", REPOSITORY.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="set AGENTD_DATA to the public data sets")


def typed(events):
    return list(map(from_dict, events))


def recording_of(result, events, *more, **keys):
    return Recording(result, typed(events), *more, **keys)


class Outcome(NamedTuple):
    """The events are dicts, as users get them. `timeline` has them as agentd does."""

    result: dict
    events: list

    @property
    def timeline(self):
        return typed(self.events)

    def of(self, kind, agent=None):
        return [e for e in self.events if e["event"] == kind and agent in (None, e["agent"])]

    def held_at(self, t):
        """What is held at time t, by the events alone."""
        last = {e["agent"]: e for e in self.of("hold") if e["t"] <= t}
        return sorted(
            element
            for e in last.values()
            for element in e["elements"]
            if e["expires"] is None or e["expires"] > t or element in e.get("unleased", ())
        )

    def held_at_end(self):
        return self.held_at(self.result["seconds"] + 1e-6)

    def links_lost(self):
        return [e for e in self.of("link") if not e["up"]]


def document(topology="ring:5", protocol="greedy", workload=None, k=3, **rest):
    """A launch document. By default, greedy picks three sites of a generated facility problem."""
    return {
        "topology": topology,
        "workload": workload or {"kind": "facility", "clients": 40, "sites": 20},
        **({} if k is None else {"constraint": {"kind": "cardinality", "k": k}}),
        "protocol": {"name": protocol} if isinstance(protocol, str) else protocol,
        **rest,
    }


def load(content):
    launch = build_launch(content, Path("launch.toml"))
    launch.check_data()
    return launch


def simulate_launch(launch, clock_rates=()):
    events = []
    tracker = RunTracker(launch.topology.names, events.append)
    ending = simulate(launch, tracker, clock_rates=clock_rates)
    result, timeline = conclude(launch, "sim", tracker, ending, events)
    return Outcome(result, list(map(as_dict, timeline)))


def sim(*args, **kwargs):
    return simulate_launch(load(document(*args, **kwargs)))


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)


def write_toml(path, content):
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in content.items()))
    return path


def write_files(texts):
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def write_benefits(path, matrix, first_client=0):
    """A facility workload whose sites are s0, s1, and so on."""
    header = ",".join(["client", *(f"s{site}" for site in range(len(matrix[0])))])
    rows = [",".join([f"c{c}", *map(str, row)]) for c, row in enumerate(matrix, first_client)]
    path.write_text("\n".join([header, *rows]) + "\n")
    return {"kind": "facility", "benefit": str(path)}


def sites(numbers):
    return [f"s{number}" for number in numbers]


# Small whole numbers, so that ties abound.
matrices = st.integers(1, 7).flatmap(
    lambda width: st.lists(
        st.lists(st.integers(0, 3), min_size=width, max_size=width), min_size=1, max_size=8
    )
)
topologies = st.builds(
    "{}:{}".format,
    st.sampled_from(["ring", "path", "star", "complete", "grid", "geometric"]),
    st.integers(1, 7),
)


def write_dimacs(path, size, arcs):
    """A mincut workload whose source is 1, and whose sink is `size`."""
    lines = [f"p max {size} {len(arcs)}", "n 1 s", f"n {size} t"]
    path.write_text("\n".join([*lines, *(f"a {a} {b} {c}" for a, b, c in arcs)]) + "\n")
    return {"kind": "mincut", "graph": str(path)}


def write_demand(folder, reach, demand):
    """A caching workload. User n reaches the caches `reach[n]`, and asks `demand[n][f]` times."""
    pairs = sorted((cache, user) for user, caches in enumerate(reach) for cache in caches)
    counts = [(u, f, count) for u, row in enumerate(demand) for f, count in enumerate(row)]
    tables = {
        "reach": ["user,cache", *(f"u{user},c{cache}" for cache, user in pairs)],
        "requests": ["user,file,count", *(f"u{u},f{f},{count}" for u, f, count in counts)],
    }
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")
    return {"kind": "caching"} | {name: str(folder / f"{name}.csv") for name in tables}


TRACES = {
    "nasa": ("nasa", {"capacity": 20, "speedup": 1000}),
    "web12": ("web12", {"capacity": 50, "speedup": 200}),
    "nasa4": ("four", {"capacity": 1_000_000, "speedup": 80, "size_column": "size"}),
    "ormbusy": ("four", {"capacity": 250, "speedup": 80}),
}


def real_trace(name, data=DATA):
    reach, keys = TRACES[name]
    files = {"requests": f"{name}_requests.csv.gz", "reach": f"{reach}_reach.csv"}
    paths = {key: str(data / "traces" / file) for key, file in files.items()}
    return {"kind": "caching", "replay": True} | keys | paths
