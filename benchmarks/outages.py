"""What simulated sensors really hold while links flap and agents die, on default settings.

python -m benchmarks.outages [--readings INTEL.csv] [flapping] [deaths]
"""

import argparse
import itertools
import multiprocessing
import statistics
from pathlib import Path

import networkx as nx

from agentd.launcher.simulator import HOP_SECONDS
from tests.outages import flapping, time_with_nothing
from tests.support import document, load, simulate_launch

SECONDS = 60
SEEDS = range(1, 6)
PROTOCOLS = "greedy", "trial"


def sensors(workload, protocol, seed, ms):
    """The delay ends with the run, and so keeps an offline one going until then."""
    delay = {"kind": "delay", "ms": ms - 1000 * HOP_SECONDS, "until": SECONDS}
    run = {"duration": SECONDS} if protocol == "trial" else {}
    return document("geometric", protocol, workload, 5, seed=seed, run=run, fault=[delay])


def with_flapping(workload, protocol, seed, ms):
    content = sensors(workload, protocol, seed, ms)
    content["fault"] += flapping(load(content).topology.named_links(), seed, SECONDS)
    outcome = simulate_launch(load(content))
    assert not outcome.result["violations"], outcome.result["violations"]
    return outcome.result["held_value"]


def with_deaths(workload, protocol, seed):
    """Every 10 s an agent dies, for 8 s. It is no cut vertex, and offline it is a holder."""
    content = sensors(workload, protocol, seed, 5)
    launch = load(content)
    graph = nx.Graph(launch.topology.named_links())
    victims = sorted(set(graph) - set(nx.articulation_points(graph)))
    chosen = simulate_launch(load(document("geometric", "greedy", workload, 5, seed=seed)))
    victims.sort(key=lambda name: name not in chosen.result["selection"])
    content["fault"] += [
        {"kind": "kill", "agents": [victim], "at": at, "until": at + 8}
        for at, victim in zip(range(10, SECONDS, 10), victims, strict=False)
    ]
    outcome = simulate_launch(load(content))
    assert not outcome.result["violations"], outcome.result["violations"]
    waits = []
    for kill in content["fault"][1:] if protocol == "greedy" else ():
        alone = content | {"fault": [{"kind": "kill", "agents": kill["agents"]}]}
        right = sorted(simulate_launch(load(alone)).result["selection"])
        times = (hold["t"] for hold in outcome.of("hold") if hold["t"] > kill["at"])
        waits.append(next(t for t in times if outcome.held_at(t) == right) - kill["at"])
    return outcome.result["held_value"], time_with_nothing(outcome), max(waits, default=0)


def report_flapping(pool, workload):
    for ms, protocol in itertools.product((5, 20), PROTOCOLS):
        values = pool.starmap(with_flapping, [(workload, protocol, seed, ms) for seed in SEEDS], 1)
        print(
            f"flapping, {protocol} at {ms} ms: held_value {statistics.fmean(values):.3f},",
            f"from {min(values):.3f} to {max(values):.3f}",
        )


def report_deaths(pool, workload):
    for protocol in PROTOCOLS:
        runs = pool.starmap(with_deaths, [(workload, protocol, seed) for seed in SEEDS], 1)
        values, empty, waits = zip(*runs, strict=True)
        print(
            f"deaths, {protocol}: held_value {statistics.fmean(values):.3f};",
            f"nothing held for at most {max(empty):.2%} of the time"
            + f"; the right set within {max(waits):.1f} s" * any(waits),
        )


def main():
    studies = {"flapping": report_flapping, "deaths": report_deaths}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--readings", type=Path, help="by default, 52 generated sensors")
    parser.add_argument("studies", nargs="*", default=studies)
    options = parser.parse_args()
    data = {"readings": str(options.readings.resolve())} if options.readings else {"sensors": 52}
    with multiprocessing.Pool() as pool:
        for name in options.studies:
            studies[name](pool, {"kind": "sensing", **data})


if __name__ == "__main__":
    main()
