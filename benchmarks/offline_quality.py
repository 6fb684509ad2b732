"""How good cdcg, sga and greedicolumn are, against scipy's MILP and networkx. All are simulated.

python -m benchmarks.offline_quality step | walk | cuts | losses
"""

import argparse
import itertools
import multiprocessing
import random
import statistics
import tempfile
from pathlib import Path

import agentd
from agentd.inputs.flows import SINK, SOURCE
from agentd.workloads.mincut import generate
from tests import oracles
from tests.support import write_dimacs

PRINTED = {"variant": "printed"}


def robots(topology, protocol, seed, **workload):
    launch = {"topology": topology, "seed": seed, "protocol": protocol}
    return agentd.simulate(launch | {"workload": {"kind": "coverage"} | workload})


def one_step(topology, protocol, seed):
    result = robots(topology, protocol, seed)
    starts = {
        e["agent"]: e["position"]
        for e in result.events
        if e["event"] == "position" and not e["step"]
    }
    return result.value / oracles.best_step(list(starts.values()))


def step(pool):
    cdcg, sga = {"name": "cdcg"}, {"name": "sga"}
    cases = [
        ("complete:12", cdcg),
        *(("ring:12", one) for one in (cdcg, cdcg | {"polish": True}, cdcg | PRINTED, sga)),
    ]
    for topology, protocol in cases:
        ratios = pool.starmap(one_step, [(topology, protocol, seed) for seed in range(1, 31)])
        print(
            f"{topology:12} {protocol}: {statistics.fmean(ratios):.4f} of the optimum", flush=True
        )


def fifty_steps(name, start, seed):
    return robots("ring:12", {"name": name}, seed, steps=50, start=start).value


def walk(pool):
    for name, start in itertools.product(("cdcg", "sga"), ("random", "centre")):
        cells = pool.starmap(fifty_steps, [(name, start, seed) for seed in range(1, 11)], 1)
        print(f"{name:5} from {start}: {statistics.fmean(cells):.1f} cells", flush=True)


def is_exact(result, size, arcs):
    value, side = oracles.minimum_cut(size, arcs)
    sides = [agent["selection"] for agent in result.data["agents"].values()]
    return result.status == "ok" and result.value == value and sides == [side] * len(sides)


def solve(size, arcs, topology, seed, loss=0.0, variant="repaired"):
    with tempfile.TemporaryDirectory() as folder:
        launch = {
            "topology": topology,
            "seed": seed,
            "workload": write_dimacs(Path(folder, "graph.max"), size, arcs),
            "protocol": {"name": "greedicolumn", "variant": variant},
            "run": {"timeout": 600},
            "fault": [{"kind": "loss", "probability": loss}],
        }
        result = agentd.simulate(launch)
    return is_exact(result, size, arcs), result.data["rounds"]


def random_cut(seed):
    """Half have unit capacities, where ties abound."""
    rng = random.Random(seed)
    size, top = rng.randint(3, 26), rng.choice([1, 100])
    inner = [
        (rng.randint(1, size), rng.randint(1, size)) for _ in range(rng.randint(size, 4 * size))
    ]
    ends = [rng.choice([(1, v), (v, size)]) for v in range(2, size)]
    arcs = [(a, b, rng.randint(1, top)) for a, b in inner + ends]
    return solve(size, arcs, rng.choice(["directed-ring", "geometric", "star"]), seed)[0]


def cuts(pool):
    print(
        f"exact, with every agent on the same set: {sum(pool.map(random_cut, range(500)))} of 500"
    )


def hard_cut(seed, loss, variant):
    number = {SOURCE: 1, SINK: 50} | {v: v + 2 for v in range(48)}
    arcs = [(number[a], number[b], int(10 * c)) for a, b, c in generate(48, True, seed).arcs]
    return solve(50, arcs, "directed-ring", seed, loss, variant)


def losses(pool):
    for loss, variant in itertools.product((0, 0.1, 0.3, 0.5, 0.9), ("repaired", "printed")):
        exact, ticks = zip(
            *pool.starmap(hard_cut, [(n, loss, variant) for n in range(1, 6)], 1), strict=True
        )
        print(
            f"loss {loss:4.0%} {variant:9} exact {sum(exact)} of 5,",
            f"median {statistics.median(ticks)} ticks",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["step", "walk", "cuts", "losses"])
    with multiprocessing.Pool() as workers:
        globals()[parser.parse_args().study](workers)
