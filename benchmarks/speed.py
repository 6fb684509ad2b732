"""agentd beside its peers, and as problems grow. `make bench` runs all of it.

python -m benchmarks.speed --peers PEERS_PYTHON [STUDY ...]

Contenders take turns, five times over, and each figure is the median.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import bare
from tests.processes import agentd
from tests.support import document, write_toml

PEERS = Path(__file__).with_name("peers")
REPEATS = 5
MPIRUN = (
    "mpirun --oversubscribe --mca pml ob1 --mca btl self,tcp"
    " --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo"
    + " --allow-run-as-root"
    * (os.geteuid() == 0)
).split()


def interleaved(**contenders):
    """Each contender returns a dict of figures."""
    runs = [{name: run() for name, run in contenders.items()} for _ in range(REPEATS)]
    return [
        {key: statistics.median(one[name][key] for one in runs) for key in runs[0][name]}
        for name in contenders
    ]


def ours(command, content, *more):
    """The result, with the whole command's seconds as `wall`."""
    with tempfile.TemporaryDirectory() as folder:
        launch, began = write_toml(Path(folder, "launch.toml"), content), time.monotonic()
        result = json.loads(agentd(command, launch, "--json", *more, check=True).stdout)
    return result | {"wall": time.monotonic() - began}


def timed(command, content):
    result = ours(command, content)
    return {key: result[key] for key in ("seconds", "startup_seconds", "wall", "messages", "bytes")}


def average(agents, floats, rounds):
    protocol = {"name": "average", "size": floats, "rounds": rounds}
    return timed("run", {"topology": f"ring:{agents}", "protocol": protocol})


def disropt(python, agents, floats, rounds):
    command = [*MPIRUN, "-n", agents, python, PEERS / "disropt_ring.py", floats, rounds]
    launched = time.monotonic()
    figures = json.loads(
        subprocess.check_output(list(map(str, command)), stderr=subprocess.DEVNULL)
    )
    return figures | {"startup_seconds": figures["began"] - launched}


def rounds(options):
    for shape in ((8, 100, 3000), (16, 100, 1500), (8, 10_000, 600), (16, 10_000, 300)):
        figures = interleaved(
            ours=lambda shape=shape: average(*shape),
            peer=lambda shape=shape: disropt(options.peers, *shape),
            limit=lambda shape=shape: {"seconds": bare.seconds_for(*shape)},
        )
        mine, peer, limit = (shape[2] / one["seconds"] for one in figures)
        print(
            f"ring of {shape[0]}, {shape[1]:,} floats: {mine:,.0f} rounds a second;",
            f"{mine / peer:.2f} × DISROPT's {peer:,.0f};",
            f"{mine / limit:.2f} × bare sockets' {limit:,.0f}",
        )


def startup(options):
    many, few, peer = interleaved(
        many=lambda: average(64, 1, 1),
        few=lambda: average(16, 1, 1),
        peer=lambda: disropt(options.peers, 16, 1, 1),
    )
    print(f"DISROPT holds {peer['megabytes']:.0f} MB RSS in a rank")
    many, few, peer = (one["startup_seconds"] for one in (many, few, peer))
    print(
        f"start: 64 agents {many:.2f} s; 16 agents {few:.2f} s,",
        f"{peer / few:.1f} × faster than DISROPT's {peer:.1f} s",
    )

    content = document(
        "grid:20x10", workload={"kind": "facility", "clients": 1000, "sites": 200}, k=10
    )
    real, alone = ours("run", content), ours("sim", content | {"topology": "path:1"})
    print(
        "200 processes:",
        f"{real['status']} after {real['startup_seconds']:.1f} + {real['seconds']:.1f} s;",
        f"the set of one agent alone: {real['selection'] == alone['selection']}",
    )


def write_sites(folder):
    """2,000 clients and sites: the matrix, its file for the peers, and the workload."""
    points = np.random.default_rng(1).random((2, 2000, 2))
    # Whole numbers, so that libraries with single precision see the same problem.
    matrix = np.rint(1000 * np.exp(-8 * np.linalg.norm(points[0][:, None] - points[1], axis=2)))
    np.save(array := Path(folder, "benefit.npy"), matrix)
    header = ",".join(["client", *(f"s{site}" for site in range(2000))])
    rows = np.column_stack([np.arange(2000), matrix])
    np.savetxt(table := Path(folder, "benefit.csv"), rows, "%d", ",", header=header, comments="")
    return matrix, array, {"kind": "facility", "benefit": table}


def greedy(options):
    picks = {}
    with tempfile.TemporaryDirectory() as folder:
        _, array, workload = write_sites(folder)

        def on_agents():
            result = ours("run", document("ring:8", workload=workload, k=50))
            picks["agentd"] = {int(name[1:]) for name in result["selection"]}
            return {"seconds": result["seconds"]}

        def in_library(name):
            command = [options.peers, PEERS / "central_greedy.py", name, array, "50"]
            figures = json.loads(subprocess.check_output(command))
            picks[name] = set(figures["picks"])
            return {"seconds": figures["seconds"], "building": figures["building"] or 0}

        mine, apricot, submodlib = interleaved(
            ours=on_agents,
            apricot=lambda: in_library("apricot"),
            submodlib=lambda: in_library("submodlib"),
        )
    print(
        f"greedy, 2,000 × 2,000, k = 50: 8 agents {mine['seconds']:.2f} s;",
        f"apricot {apricot['seconds']:.2f} s;",
        f"submodlib {submodlib['seconds']:.2f} s,",
        f"after {submodlib['building']:.2f} s to build its function;",
        f"one set: {picks['agentd'] == picks['apricot'] == picks['submodlib']}",
    )


def knapsack(options):
    """Values and costs are worked out here, from each contender's picks."""
    costs, budget = np.random.default_rng(2).integers(5, 41, 2000), 300
    with tempfile.TemporaryDirectory() as folder:
        matrix, array, workload = write_sites(folder)
        np.save(prices := Path(folder, "costs.npy"), costs.astype(float))
        rows = "".join(f"s{site},{cost}\n" for site, cost in enumerate(costs))
        (table := Path(folder, "costs.csv")).write_text(f"element,cost\n{rows}")
        constraint = {"kind": "knapsack", "table": table, "budget": budget}

        def judged(picks, seconds, bound=0):
            value, cost = matrix[:, picks].max(axis=1).sum(), costs[picks].sum()
            return {"value": value, "cost": cost, "seconds": seconds, "bound": bound}

        def on_agents(polish):
            protocol = {"name": "greedy", "polish": polish}
            result = ours("run", document("ring:8", protocol, workload, constraint=constraint))
            picks = [int(name[1:]) for name in result["selection"]]
            return judged(picks, result["seconds"], result["bound"])

        def in_library(name):
            command = [options.peers, PEERS / "central_greedy.py", name, array, str(budget), prices]
            figures = json.loads(subprocess.check_output(command).splitlines()[-1])
            return judged(figures["picks"], figures["seconds"])

        contenders = {
            "8 agents": lambda: on_agents(False),
            "8 agents with polish": lambda: on_agents(True),
            "apricot": lambda: in_library("apricot"),
            "submodlib": lambda: in_library("submodlib"),
        }
        for name, one in zip(contenders, interleaved(**contenders), strict=True):
            print(
                f"knapsack, 2,000 × 2,000, a budget of {budget}: {name}, value {one['value']:,.0f}",
                f"for a cost of {one['cost']:.0f} in {one['seconds']:.2f} s"
                + f"; bound {one['bound']:,.0f}" * bool(one["bound"]),
            )


def simulator(options):
    sensing = (
        {"kind": "sensing", "readings": options.readings}
        if options.readings
        else {"kind": "sensing", "sensors": 52}
    )
    large, online = interleaved(
        large=lambda: timed(
            "sim", document("grid:40x25", workload={"kind": "facility", "clients": 1000}, k=5)
        ),
        online=lambda: timed(
            "sim", document("geometric", "trial", sensing, 5, run={"duration": 100})
        ),
    )
    print(
        f"sim: greedy with 1,000 agents {large['wall']:.1f} s;",
        f"1,000 ticks of trial with 52 agents {online['wall']:.1f} s",
    )


def growth(options):
    """On a grid, so that the degree is fixed. A pick costs the difference that ten more make."""
    for agents, sites in ((10, 100), (100, 100), (1000, 100), (100, 1000)):
        workload = {"kind": "facility", "clients": 2000, "sites": sites}
        few, more = (
            ours("sim", document(f"grid:{agents}", workload=workload, k=k)) for k in (2, 12)
        )
        busiest = max(
            more["agents"][name]["bytes"] - one["bytes"] for name, one in few["agents"].items()
        )
        print(
            f"{agents:,} agents, {sites:,} elements, k = 12: {more['seconds']:.2f} virtual s,",
            f"{more['messages']:,} messages, {more['bytes'] / 1e6:.2f} MB;",
            f"the busiest agent sends {busiest / 10:,.0f} B for a pick",
        )


STUDIES = {
    study.__name__: study for study in (rounds, startup, greedy, knapsack, simulator, growth)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--peers", help="a Python that has peers/requirements.txt")
    parser.add_argument(
        "--readings", type=os.path.abspath, help="the Intel data, in place of generated sensors"
    )
    options = parser.parse_args()
    for name in options.studies or STUDIES:
        STUDIES[name](options)
