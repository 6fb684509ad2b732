"""agentd on bursts, a recorded trace and shared air, in the simulator.

python -m benchmarks.radios bursts
python -m benchmarks.radios trace      # needs grenoble.k7.gz in $AGENTD_DATA/links
python -m benchmarks.radios robots
python -m benchmarks.radios idle
"""

import argparse
import itertools
import multiprocessing
import statistics

from tests.outages import AIRTIME, BURSTS
from tests.support import DATA, document, load, simulate_launch

# The defaults were tuned on seeds 1 to 3.
FIRST_SEED = 11


def simulated(*tables, **keys):
    return simulate_launch(load(document(*tables, **keys)))


def workload_for(protocol, agents):
    """Return a workload, and k."""
    if protocol == "local":
        return {"kind": "caching", "caches": agents, "users": 4 * agents}, None
    if protocol == "greedicolumn":
        return {"kind": "mincut", "nodes": agents}, None
    return {"kind": "facility", "clients": 2 * agents, "sites": agents}, 5


def in_bursts(topology, protocol, seed):
    """Return the share of the quiet run's value that is held, or the seconds to a proved cut."""
    run = {} if protocol == "greedicolumn" else {"duration": 120}
    quiet, rough = (
        simulated(
            topology, protocol, *workload_for(protocol, 25), seed=seed, run=run, fault=[fault]
        )
        for fault in (BURSTS | {"probability": 0}, BURSTS)
    )
    if run:
        return rough.result["held_value"] / quiet.result["held_value"]
    assert (rough.result["status"], rough.result["value"]) == ("ok", quiet.result["value"])
    return rough.result["seconds"]


def bursts(pool, seeds):
    print("topology, protocol: held_value over the quiet run's, or seconds; mean (least, most)")
    protocols = "greedy", "trial", "local", "greedicolumn"
    for row in itertools.product(("grid:5x5", "geometric:25", "ring:25"), protocols):
        print(*row, spread(pool.starmap(in_bursts, [(*row, seed) for seed in seeds])), flush=True)


def trace(pool, seeds):
    file = str(DATA / "links/grenoble.k7.gz")
    tables = file, "greedy", *workload_for("greedy", 50)
    quiet = simulated(*tables).result
    hour = simulated(*tables, run={"duration": 3600}, fault=[{"kind": "trace", "file": file}])
    result, first = hour.result, next(hold["t"] for hold in hour.of("hold") if hold["elements"])
    print(result["status"], "the same set:", result["selection"] == quiet["selection"])
    print(f"held {result['held_value'] / quiet['value']:.4f} of its value, from {first:.1f} s")
    views = len({view["view"] for view in hour.of("view")})
    print(f"{views} views, {result['messages'] / 3600 / 50:.0f} frames a second from each agent")


def covered(side, start, reach, seed):
    workload = {"kind": "coverage", "size": [side, side], "steps": 50, "start": start, "robots": 45}
    faults = [{"kind": "range", "reach": reach}] if reach else []
    free, limited = (
        simulated("overlap", "local", workload, None, seed=seed, fault=faults + more).result
        for more in ([], [AIRTIME])
    )
    return limited["value"] / free["value"]


def robots(pool, seeds):
    print("side, start, reach: cells seen after 50 steps, over those with no limit")
    for row in itertools.product((20, 30), ("random", "centre"), (4.5, None)):
        print(*row, spread(pool.starmap(covered, [(*row, seed) for seed in seeds])), flush=True)


def idle_shares(topology, protocol, workload, k):
    """Return what each neighbourhood sends from 100 to 120 s, as a share of its channel."""
    early, late = (
        simulated(topology, protocol, workload, k, run={"duration": seconds}, fault=[AIRTIME])
        for seconds in (100, 120)
    )
    graph = load(document(topology, protocol, workload, k)).topology
    sent = [
        sum(late.of("traffic", name)[-1]["bytes"].values())
        - sum(early.of("traffic", name)[-1]["bytes"].values())
        for name in graph.names
    ]
    capacity = AIRTIME["kbit"] * 125 * (late.result["seconds"] - early.result["seconds"])
    return [sum(sent[b] for b in (a, *near)) / capacity for a, near in enumerate(graph.neighbours)]


def idle(pool, seeds):
    print("topology, protocol, workload: the share of the air that 45 idle agents use")
    cameras = "local", {"kind": "targets", "cameras": 45}, None
    rows = [
        ("grid:45", "greedy", *workload_for("greedy", 45)),
        ("geometric:45", "greedy", *workload_for("greedy", 45)),
        ("grid", *cameras),
        ("geometric", *cameras),
        ("overlap", "local", *workload_for("local", 45)),
    ]
    for row, shares in zip(rows, pool.starmap(idle_shares, rows), strict=True):
        print(*row[:2], row[2]["kind"], spread(shares), flush=True)


def spread(figures):
    return f"{statistics.fmean(figures):.3f} ({min(figures):.3f}, {max(figures):.3f})"


def main():
    parts = {part.__name__: part for part in (bursts, trace, robots, idle)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    with multiprocessing.Pool() as pool:
        parts[options.part](pool, range(FIRST_SEED, FIRST_SEED + options.seeds))


if __name__ == "__main__":
    main()
