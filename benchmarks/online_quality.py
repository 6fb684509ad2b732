"""How good the online protocols and `exchange` are. All runs are simulated, at 10 ticks a second.

python -m benchmarks.online_quality intel intel_temperature.csv
python -m benchmarks.online_quality caching
python -m benchmarks.online_quality shift
"""

import argparse
import multiprocessing
import statistics

import numpy as np

import agentd

TICKS = 1000
SECONDS = TICKS / 10


def figures(launch):
    result = agentd.simulate(launch)
    assert result.status == "ok", result.reason
    value = result.value if result.settled_value is None else result.settled_value
    return {"value": value, **result.data["baselines"]}


def mean_figures(pool, launches):
    rows = pool.map(figures, launches, 1)
    return {key: statistics.fmean(row[key] for row in rows) for key in rows[0]}, rows


def protocol(label):
    name, *options = label.split()
    return {"name": name} | dict(option.split("=") for option in options)


def intel(pool, options):
    with_k = {"constraint": {"kind": "cardinality", "k": 5}}
    cases = [(label, 0, with_k) for label in ("trial", "dco")]
    cases += [(label, 1 / 52, {}) for label in ("trial", "duo")]
    for label, cost, constraint in cases:
        if options.only and label not in options.only:
            continue
        launch = {
            "topology": "geometric",
            "workload": {"kind": "sensing", "readings": options.readings, "cost": cost},
            "protocol": protocol(label),
            "run": {"duration": SECONDS},
        }
        mean, _ = mean_figures(pool, [launch | constraint | {"seed": n} for n in range(1, 6)])
        print(f"{label:22} {'cost 1/52' if cost else 'k = 5':10}", _line(mean), flush=True)


def caching(pool, options):
    labels = options.only or ["exchange", "trial", "online-exchange"]
    for capacity in options.capacity or range(1, 9):
        launches = [
            {
                "topology": "ring",
                "seed": seed,
                "workload": {"kind": "caching", "capacity": capacity},
                "run": {"duration": SECONDS},
            }
            for seed in range(1, 21)
        ]
        # For a problem of this size, `hindsight` is the optimum by integer programming.
        short = {"protocol": protocol("trial"), "run": {"duration": 0.01}}
        yardsticks, rows = mean_figures(pool, [launch | short for launch in launches])
        optima = np.array([row["hindsight"] for row in rows])
        for label in labels:
            mean, rows = mean_figures(
                pool, [one | {"protocol": protocol(label)} for one in launches]
            )
            ratio = np.mean([row["value"] for row in rows] / optima)
            closed = (mean["value"] - yardsticks["random"]) / (optima.mean() - yardsticks["random"])
            print(
                f"capacity {capacity}  {label:32} {ratio:.4f} of the optimum, closes {closed:.0%}",
                flush=True,
            )


def ratio_after_shift(seed):
    """The value 200 ticks after a shift, as a share of the new optimum."""
    workload = {"kind": "caching", "capacity": 1 + seed % 8, "shift": 50}
    launch = {"topology": "ring", "seed": seed, "workload": workload, "protocol": protocol("trial")}
    result = agentd.simulate(launch, {"run.duration": 70})
    return result.value / optimum_after_shift(launch)


def optimum_after_shift(launch):
    """All users have one popularity, so reshuffling the files leaves the optimum as it was."""
    return agentd.simulate(launch, {"run.duration": 0.01}).data["baselines"]["hindsight"]


def shift(pool, options):
    ratios = np.array(pool.map(ratio_after_shift, range(1, 101)))
    print(
        f"within 5% of the optimum 200 ticks after a shift: {np.sum(ratios >= 0.95)} of 100;",
        f"the worst is {ratios.min():.3f}",
    )


def _line(figures):
    return "  ".join(f"{key} {value:.4f}" for key, value in figures.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["intel", "caching", "shift"])
    parser.add_argument("readings", nargs="?", help="the Intel lab temperatures, as a wide table")
    parser.add_argument(
        "--only", action="append", help='a protocol, as in "online-exchange gain=f"'
    )
    parser.add_argument("--capacity", action="append", type=int, help="of the caches")
    options = parser.parse_args()
    with multiprocessing.Pool() as pool:
        globals()[options.study](pool, options)
