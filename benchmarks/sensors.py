"""Sensors that take turns, beside a fixed few, the last reading and reports of changes.

python -m benchmarks.sensors fields     # the errors on real data, which needs AGENTD_DATA
python -m benchmarks.sensors scale      # the bytes that each of 50 and of 1,000 sensors sends
"""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from agentd.workloads.own_readings import OwnReadings
from tests.sensors import drifting, intel, molene, write_links, write_table
from tests.support import document, load, sim

FIGURES = "error", "last_reading_error", "within_two_deviations", "busiest_share"
LOSS = [{"kind": "loss", "probability": 0.3}]
CHANGE = 0.5


def row(title, topology, workload, protocol="local", k=None, seeds=(0,), **rest):
    results = [sim(topology, protocol, workload, k, seed=seed, **rest).result for seed in seeds]
    figures = (statistics.fmean(result["details"][key] for result in results) for key in FIGURES)
    worst = max(result["details"]["error"] for result in results)
    bins = round(
        results[0]["seconds"] * workload["speedup"] / (600 if "intel" in topology else 3600)
    )
    warm = workload["warmup"] / bins
    share = (results[0]["details"]["awake_share"] - warm) / (1 - warm)
    cells = " ".join(f"{key}={figure:.3f}" for key, figure in zip(FIGURES, figures, strict=True))
    print(
        f"{title}: awake={share:.3f} {cells} worst={worst:.3f} {results[0]['bytes'] / 1e6:.0f} MB"
    )


def reports_of_changes(topology, workload):
    """Every sensor samples in every bin, and sends only what differs from its last report."""
    launch = load(document(topology, "local", workload | {"period": 5}, None))
    _, truth = launch.instance.capabilities[OwnReadings].truth()
    last, squares, sent = truth[workload["warmup"] - 1], [], []
    for readings in truth[workload["warmup"] :]:
        is_sent = ~np.isnan(readings) & ~(np.abs(readings - last) < CHANGE)
        last = np.where(is_sent, readings, last)
        squares += ((readings - last)[~is_sent] ** 2).tolist()
        sent.append(is_sent.mean())
    print(f"Intel, changes: sent={np.mean(sent):.3f} error={np.sqrt(np.nanmean(squares)):.3f}")


def fields(folder):
    topology, workload = intel(folder)
    row("Intel, period 5", topology, workload | {"period": 5}, seeds=range(3))
    row("Intel, period 5, 30% loss", topology, workload | {"period": 5}, fault=LOSS)
    row("Intel, period 10", topology, workload | {"period": 10})
    row("Intel, max_error 0.5", topology, workload | {"max_error": 0.5})
    row("Intel, five with surveys", topology, workload | {"replay": True}, "greedy", 5)
    reports_of_changes(topology, workload)
    for quantity in ("t", "u", "ff", "pres"):
        topology, workload = molene(folder, quantity)
        row(f"Molène {quantity}, period 5", topology, workload | {"period": 5})


def scale(folder):
    """On a ring, each sensor has the four next on either side as its neighbours."""
    for size in (50, 1000):
        links = ((a, (a + step) % size) for a in range(size) for step in range(1, 5))
        readings = write_table(folder / "all.csv", range(size), drifting(0, 100, size))
        workload = {"kind": "sensing", "readings": readings, "period": 5, "speedup": 600}
        result = sim(write_links(folder / "links.csv", links), "local", workload, None).result
        print(f"{size} sensors: {result['status']}, {result['bytes'] / size:,.0f} bytes each")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        {"fields": fields, "scale": scale}[sys.argv[1]](Path(temporary))
