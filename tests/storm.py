"""The storm: random faults that all heal, and then the right answer.

Each seed draws a topology, a protocol and a schedule of faults, and simulates them.

    python -m tests.storm --seeds 10000
    python -m tests.storm --seed 1234 --keep DIR    # one seed, leaving its files and events
"""

import argparse
import multiprocessing
import random
import sys
import tempfile
import traceback
from pathlib import Path

from agentd.report.output import write_output
from tests import oracles
from tests.matroids import MATROIDS, draw_matroid
from tests.support import document, load, simulate_launch, sites, write_benefits, write_toml

LAST_FAULT_SECONDS = 4.0


def draw_matrix(rng):
    """Small whole numbers, so that ties abound."""
    width = rng.randint(1, 12)
    return [[rng.randint(0, 6) for _ in range(width)] for _ in range(rng.randint(1, 12))]


def greedy_case(rng, folder):
    matrix, k = draw_matrix(rng), rng.choice([None, 1, 2, 3, 4])
    name = rng.choice(["greedy", "consensus-greedy"]) if k else "greedy"
    # With whole numbers, a loss below 1 leaves consensus no choice but greedy's.
    protocol = {"name": name} | ({"tolerance": 0.001} if name != "greedy" else {})
    value = oracles.facility_value(matrix)
    chosen = oracles.greedy(value, range(len(matrix[0])), k)

    def check(outcome):
        assert outcome.result["selection"] == sites(chosen), "not greedy's set"
        assert outcome.result["value"] == value(chosen), "wrong value"

    workload = write_benefits(folder / "benefit.csv", matrix)
    return {"protocol": protocol, "workload": workload, "k": k}, check


def polish_case(rng, folder):
    settings = {
        "protocol": {"name": "greedy", "polish": True},
        "workload": {"kind": "sensing", "sensors": rng.randint(2, 10)},
        "k": rng.randint(1, 4),
        "seed": rng.randrange(1000),
    }
    alone = simulate_launch(load(document("path:1", **settings))).result

    def check(outcome):
        assert outcome.result["selection"] == alone["selection"], "not one agent's set"
        assert outcome.result["value"] == alone["value"], "wrong value"

    return settings, check


def average_case(rng, folder):
    def check(outcome):
        assert outcome.result["rounds"] == 10, "rounds were lost or repeated"

    return {"protocol": {"name": "average", "size": rng.choice([1, 2000]), "rounds": 10}}, check


def exchange_case(rng, folder):
    matrix = draw_matrix(rng)
    elements, value = range(len(matrix[0])), oracles.facility_value(matrix)
    constraint, allows = draw_matroid(rng, rng.choice(MATROIDS), sites(elements), folder)
    optimum = max(value(one) for one in oracles.subsets(elements, 12) if allows(one))

    def check(outcome):
        chosen = [int(name[1:]) for name in outcome.result["selection"]]
        assert allows(chosen), "not independent"
        assert outcome.result["value"] == value(chosen) >= 0.63 * optimum, "below the guarantee"

    workload = write_benefits(folder / "benefit.csv", matrix)
    protocol = {"name": "exchange", "patience": 3}
    return {"protocol": protocol, "workload": workload, "constraint": constraint}, check


def online_case(rng, folder):
    """All slots are filled again. `trial` must also reach half the optimum."""
    matrix = draw_matrix(rng)
    elements, value = range(len(matrix[0])), oracles.facility_value(matrix)
    name, kind = rng.choice(ONLINE)
    constraint, allows = draw_matroid(rng, kind, sites(elements), folder)
    allowed = [one for one in oracles.subsets(elements, 12) if allows(one)]

    def check(outcome):
        chosen = [int(name[1:]) for name in outcome.result["selection"]]
        assert allows(chosen), "not allowed"
        assert kind == "none" or len(chosen) == len(allowed[-1]), "a slot is empty"
        assert outcome.held_at_end() == sorted(sites(chosen)), "something else is held"
        assert outcome.result["value"] == value(chosen), "wrong value"
        assert name != "trial" or value(chosen) >= max(map(value, allowed)) / 2, "below the floor"

    workload = write_benefits(folder / "benefit.csv", matrix)
    run = {"duration": LAST_FAULT_SECONDS + (8 if name == "trial" else 2)}
    return {"protocol": name, "workload": workload, "constraint": constraint, "run": run}, check


def caching_case(rng, folder):
    caches, capacity = rng.randint(1, 4), rng.randint(1, 3)

    def check(outcome):
        result = outcome.result
        assert len(result["selection"]) == caches * capacity, "a cache is not full"
        assert outcome.held_at_end() == sorted(result["selection"]), "something else is held"
        assert result["value"] >= result["baselines"]["greedy"] / 2, "below the floor"

    workload = {"kind": "caching", "caches": caches, "capacity": capacity, "files": 5}
    run = {"duration": LAST_FAULT_SECONDS + 4}
    return {"protocol": "trial", "workload": workload, "k": None, "run": run}, check


ONLINE = [
    *(("trial", kind) for kind in ("none", "cardinality", "partition")),
    ("duo", "none"),
    ("dco", "cardinality"),
    ("dog", "cardinality"),
    ("online-exchange", "partition"),
]
CASES = (
    [greedy_case] * 4 + [online_case] * 4 + [polish_case, average_case, exchange_case, caching_case]
)


def draw_fault(rng, topology):
    kinds = [
        "kill",
        "kill",
        "pause",
        "partition",
        "partition",
        "loss",
        "duplicate",
        "delay",
        "rate",
    ]
    kind, at = rng.choice(kinds), rng.choice([0, rng.uniform(0, 0.1), rng.uniform(0, 2.5)])
    # Lengths cluster around the failure timeout, where the races are.
    length = rng.choice([rng.uniform(0.001, 0.4), rng.uniform(0.4, 0.7), rng.uniform(0.7, 1.5)])
    fault = {"kind": kind, "at": at, "until": min(at + length, LAST_FAULT_SECONDS)}
    if kind in ("kill", "pause", "partition"):
        most = len(topology.names) - (kind == "partition")
        return fault | {"agents": rng.sample(topology.names, rng.randint(1, rng.randint(1, most)))}
    if rng.random() < 0.6:
        links = topology.named_links()
        fault |= {"links": rng.sample(links, rng.randint(1, len(links)))}
    return (
        fault
        | {"one_way": rng.random() < 0.3}
        | {
            "loss": {"probability": rng.choice([0.1, 0.3, 0.5, 0.9, 1.0])},
            "duplicate": {"probability": rng.random()},
            "delay": {"ms": rng.choice([2, 20, 400]), "jitter_ms": rng.choice([0, 2, 20, 400])},
            "rate": {"kbit": rng.choice([30, 300])},
        }[kind]
    )


def draw(seed, folder):
    rng = random.Random(seed)
    shape = rng.choice(["ring", "path", "star", "complete", "grid", "geometric"])
    settings, check = rng.choice(CASES)(rng, folder)
    size = rng.randint(2, 5 if shape == "complete" else 8)
    content = document(f"{shape}:{size}", **({"seed": seed} | settings))
    content["run"] = {"failure_timeout": 0.5, "timeout": 60} | content.get("run", {})
    topology = load(content).topology
    content["fault"] = [draw_fault(rng, topology) for _ in range(rng.randint(1, 5))]
    return content, check


def weather(seed, keep=None):
    """None if the seed passes; otherwise what went wrong, and how to see it again."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            content, check = draw(seed, keep or Path(scratch))
            outcome = simulate_launch(load(content))
            if keep:
                write_toml(keep / "launch.toml", content)
                write_output(keep, *outcome)
            result = outcome.result
            assert result["status"] == "ok", result["reason"]
            for name, agent in result["agents"].items():
                assert agent["selection"] == result["selection"], f"{name} disagrees"
            check(outcome)
            assert not outcome.of("warning") or only_slow(outcome), outcome.of("warning")
        except Exception:
            replay = f"python -m tests.storm --seed {seed} --keep out/storm"
            return f"seed {seed}: {traceback.format_exc(limit=-1)}Replay it with: {replay}"
    return None


def only_slow(outcome):
    return all(warning["kind"] == "lease" for warning in outcome.of("warning"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1, help="how many")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--keep", type=Path, help="a folder for one seed's files")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
        outcomes = [weather(options.seed, options.keep.resolve())]
    else:
        with multiprocessing.Pool() as pool:
            outcomes = pool.map(weather, range(options.seed, options.seed + options.seeds), 10)
    failures = [failure for failure in outcomes if failure]
    print(*failures, f"{len(outcomes) - len(failures)} passed, {len(failures)} failed", sep="\n")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
