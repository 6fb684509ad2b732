"""What the storm runs. Each case draws a launch file's tables, and a check of its outcome."""

import itertools

from tests import oracles
from tests.matroids import MATROIDS, draw_matroid, restricted
from tests.sensors import EPOCH, drifting, field, write_own, write_table
from tests.support import (
    document,
    load,
    simulate_launch,
    sites,
    write_benefits,
    write_demand,
    write_dimacs,
)

LAST_FAULT_SECONDS = 4.0


def draw_matrix(rng):
    """Small whole numbers, so that ties abound."""
    width = rng.randint(1, 12)
    return [[rng.randint(0, 6) for _ in range(width)] for _ in range(rng.randint(1, 12))]


def draw_constraint(rng, kind, names, folder):
    """Half of them have required and excluded elements."""
    plain = draw_matroid(rng, kind, names, folder)
    return restricted(rng, *plain, names) if rng.random() < 0.5 else plain


def knapsack_case(rng, folder):
    matrix = draw_matrix(rng)
    elements, value = range(len(matrix[0])), oracles.facility_value(matrix)
    constraint, allows = draw_constraint(rng, "knapsack", sites(elements), folder)
    optimum = max(value(one) for one in oracles.subsets(elements, 12) if allows(one))

    def check(outcome):
        result, chosen = outcome.result, [int(name[1:]) for name in outcome.result["selection"]]
        assert allows(chosen), "not allowed"
        assert result["value"] == value(chosen) == result["baselines"]["greedy"], "not greedy's"
        assert optimum / 2 <= result["value"] <= optimum <= result["bound"], "wrong bound"

    workload = write_benefits(folder / "benefit.csv", matrix)
    return {"protocol": "greedy", "workload": workload, "constraint": constraint}, check


def own_readings_case(rng, folder):
    """Finished files give the answer of one file. A replay ends with all estimated again."""
    values, k, is_replay = field(rng.randrange(1000), 60, 8), rng.randint(1, 3), rng.random() < 0.6
    workload = write_own(folder, values)
    if is_replay:
        workload |= {"replay": True, "speedup": 240, "survey": 0.5, "warmup": 6}

    def check(outcome):
        result, size = outcome.result, len(outcome.result["agents"])
        if is_replay:
            assert outcome.held_at_end() == sorted(result["selection"]), "something else is held"
            last = max(one["time"] for one in outcome.of("estimate")) if size > k else 0
            asleep = [one for one in outcome.of("estimate") if one["time"] == last]
            assert len(result["selection"]) == min(k, size), "a slot is empty"
            assert size <= k or size - k <= len(asleep), "a sensor has no estimate"
            return
        whole = {"readings": write_table(folder / "all.csv", range(size), values[:, :size])}
        alone = simulate_launch(load(document("path:1", workload=workload | whole, k=k))).result
        assert result["selection"] == alone["selection"], "not the set of one file"
        assert result["value"] == alone["value"], "wrong value"

    return {
        "protocol": rng.choice(["greedy", "trial"][: 1 + is_replay]),
        "workload": workload,
        "k": k,
    }, check


def turns_case(rng, folder):
    """Whatever has happened, all take their turns in the end, and are estimated in between."""
    period, values = rng.randint(2, 5), drifting(rng.randrange(1000), 100, 8)
    limit = {"max_error": 1000} if rng.random() < 0.3 else {}
    workload = write_own(folder, values) | {"period": period, "speedup": 480, "warmup": 6} | limit

    def check(outcome):
        last = EPOCH // 60 * 60 + 60 * 99
        for agent in outcome.result["agents"]:
            times = {estimate["time"] for estimate in outcome.of("estimate", agent)}
            slept = sum(last - 60 * back in times for back in range(2 * period))
            assert slept == 2 * (period - 1), f"{agent} was estimated in {slept} of the last bins"

    return {"protocol": "local", "workload": workload, "k": None}, check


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
    constraint, allows = draw_constraint(rng, rng.choice(MATROIDS), sites(elements), folder)
    optimum = max(value(one) for one in oracles.subsets(elements, 12) if allows(one))

    def check(outcome):
        chosen = [int(name[1:]) for name in outcome.result["selection"]]
        assert allows(chosen), "not independent"
        assert outcome.result["value"] == value(chosen) >= 0.63 * optimum, "below the guarantee"

    workload = write_benefits(folder / "benefit.csv", matrix)
    protocol = {"name": "exchange", "patience": 3}
    return {"protocol": protocol, "workload": workload, "constraint": constraint}, check


def one_each_case(rng, folder):
    """Ties are broken at random, and yet as in a run without faults."""
    matrix = draw_matrix(rng)
    constraint, _ = draw_matroid(rng, "partition", sites(range(len(matrix[0]))), folder)

    def check(outcome):
        same = {key: outcome.result["settings"][key] for key in ("topology", "seed")}
        calm = simulate_launch(load(same | settings)).result
        assert outcome.result["selection"] == calm["selection"], "not the fault-free set"

    settings = {
        "protocol": rng.choice([{"name": "cdcg", "T": 5}, {"name": "sga"}]),
        "workload": write_benefits(folder / "benefit.csv", matrix),
        "constraint": constraint | {"limit": 1},
    }
    return settings, check


def online_case(rng, folder):
    """All slots are filled again. `trial` must also reach half the optimum."""
    matrix = draw_matrix(rng)
    elements, value = range(len(matrix[0])), oracles.facility_value(matrix)
    name, kind = rng.choice(ONLINE)
    constraint, allows = draw_constraint(rng, kind, sites(elements), folder)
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


def coverage_case(rng, folder):
    """Robots that were apart end elsewhere, so the value is checked against where they are."""
    workload = {"kind": "coverage", "size": [6, 5], "steps": rng.randint(1, 6), "step_seconds": 0.5}

    def check(outcome):
        result = outcome.result
        positions = [agent["position"] for agent in result["agents"].values()]
        assert len(result["selection"]) == len(positions), "a robot has no move"
        assert result["value"] == oracles.cells_seen(positions, 6, 5) >= 4, "wrong value"
        for name in result["agents"]:
            for a, b in itertools.pairwise(outcome.of("position", name)):
                moved = sum(abs(p - q) for p, q in zip(a["position"], b["position"], strict=True))
                assert moved <= min(b["step"] - a["step"], 1), f"{name} jumped"

    protocol = rng.choice([{"name": "cdcg", "T": 5}, {"name": "sga"}, {"name": "local"}])
    if protocol["name"] == "local":  # Its run ends with the last step, so the faults must be over.
        workload |= {"steps": 10} | rng.choice([{}, {"radio_range": 3}])
    return {"protocol": protocol, "workload": workload, "k": None}, check


def local_caching_case(rng, folder):
    """The caches fill again, and the value and the bound are true."""
    caches, capacity, files = rng.randint(1, 6), rng.randint(1, 2), 4
    reach = [rng.sample(range(caches), rng.randint(1, min(caches, 3))) for _ in range(8)]
    reach += [[cache] for cache in range(caches)]
    demand = [[rng.randint(1, 9) for _ in range(files)] for _ in reach]
    workload = write_demand(folder, reach, demand) | {"capacity": capacity}
    optimum = oracles.best_caching(reach, demand, capacity)

    def check(outcome):
        result = outcome.result
        assert len(result["selection"]) == caches * capacity, "a cache is not full"
        assert outcome.held_at_end() == sorted(result["selection"]), "something else is held"
        value = oracles.served(reach, demand, result["selection"])
        assert abs(result["value"] - value) < 1e-9, "wrong value"
        assert optimum / 2 <= value <= optimum + 1e-9 <= result["bound"] + 1e-9, "wrong bound"

    run = {"duration": LAST_FAULT_SECONDS + 4}
    return {"protocol": "local", "workload": workload, "k": None, "run": run}, check


def targets_case(rng, folder):
    """Every camera ends up with a choice, and the value is true."""
    protocol = rng.choice(["local", "local", "rag", "rag", "greedy"])

    def check(outcome):
        result, scene = outcome.result, outcome.result["scene"]
        views = {name: seen for name, (_, seen) in scene["choices"].items()}
        assert len(result["selection"]) == len(result["agents"]), "a camera has no choice"
        assert outcome.held_at_end() == sorted(result["selection"]), "something else is held"
        value = oracles.detected(views, scene["weights"], result["selection"])
        assert result["value"] == value, "wrong value"
        assert protocol != "greedy" or value == result["baselines"]["greedy"], "not greedy's"

    run = {"duration": LAST_FAULT_SECONDS + 4} if protocol == "local" else {}
    return {"protocol": protocol, "workload": {"kind": "targets"}, "k": None, "run": run}, check


def mincut_case(rng, folder):
    size = rng.randint(2, 10)
    arcs = [
        (rng.randint(1, size), rng.randint(1, size), rng.randint(0, 3)) for _ in range(4 * size)
    ]
    value, side = oracles.minimum_cut(size, arcs)

    def check(outcome):
        assert outcome.result["value"] == outcome.result["bound"] == value, "wrong value"
        assert outcome.result["selection"] == side, "not the smallest source side"

    workload = write_dimacs(folder / "graph.max", size, arcs)
    return {"protocol": "greedicolumn", "workload": workload, "k": None}, check


ONLINE = [
    *(("trial", kind) for kind in ("none", "cardinality", "partition")),
    ("duo", "none"),
    ("dco", "cardinality"),
    ("dog", "cardinality"),
    ("online-exchange", "partition"),
]
CASES = (
    [greedy_case] * 4
    + [online_case] * 4
    + [polish_case, average_case, exchange_case, caching_case, coverage_case, mincut_case]
    + [one_each_case, local_caching_case, local_caching_case]
    + [knapsack_case, own_readings_case, own_readings_case, targets_case, targets_case]
    + [turns_case]
)
