"""Large facility problems on real agents, beside libraries for one machine and another checkout.

python -m benchmarks.facility --peers PEERS_PYTHON --against CHECKOUT [STUDY ...]
"""

import contextlib
import json
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from scipy import sparse as matrices

from benchmarks.turns import interleaved, main, ours
from tests.support import REPOSITORY, document

PEERS = Path(__file__).with_name("peers")


def write_sites(folder, clients=2000):
    """With 2,000 sites: the matrix, its file for the peers, and the workload."""
    homes, sites = np.split(np.random.default_rng(1).random((clients + 2000, 2)), [clients])
    # Whole numbers, so that libraries with single precision see the same problem.
    matrix = np.rint(1000 * np.exp(-8 * np.linalg.norm(homes[:, None] - sites, axis=2)))
    np.save(array := Path(folder, "benefit.npy"), matrix)
    header = ",".join(["client", *(f"s{site}" for site in range(2000))])
    rows = np.column_stack([np.arange(clients), matrix])
    np.savetxt(table := Path(folder, "benefit.csv"), rows, "%d", ",", header=header, comments="")
    return matrix, array, {"kind": "facility", "benefit": table}


def greedy(options):
    picks = []
    with tempfile.TemporaryDirectory() as folder:
        _, _, workload = write_sites(folder)

        def on_agents(tree):
            result = ours("run", document("ring:8", workload=workload, k=50), tree)
            picks.append(frozenset(int(name[1:]) for name in result["selection"]))
            return {"seconds": result["seconds"], "wall": result["wall"]}

        def in_library(name):
            command = [options.peers, PEERS / "central_greedy.py", name, workload["benefit"], "50"]
            began, figures = time.monotonic(), json.loads(subprocess.check_output(command))
            picks.append(frozenset(figures["picks"]))
            return {"seconds": figures["seconds"], "wall": time.monotonic() - began}

        contenders = {
            "8 agents": partial(on_agents, REPOSITORY),
            "8 agents of the other checkout": partial(on_agents, options.against),
            "submodlib": partial(in_library, "submodlib"),
            "apricot": partial(in_library, "apricot"),
        }
        for name, one in zip(contenders, interleaved(**contenders), strict=True):
            print(
                f"greedy, 2,000 × 2,000, k = 50: {name}, {one['wall']:.2f} s in all,",
                f"of which {one['seconds']:.2f} s to pick; one set: {len(set(picks)) == 1}",
            )


def with_peaks(content, tree=REPOSITORY):
    """The result of a run, and the most megabytes that any of its agents has had."""
    peaks = {}

    def watch(launcher):
        with contextlib.suppress(psutil.Error, OSError, IndexError):
            for process in psutil.Process(launcher).children(recursive=True):
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks[process.pid] = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
        time.sleep(0.02)

    result = ours("run", content, tree, watch)
    return result, max(peaks[agent["pid"]] for agent in result["agents"].values())


def memory(options):
    for clients, agents in ((2000, 8), (8000, 32), (8000, 8)):
        with tempfile.TemporaryDirectory() as folder:
            content = document(f"ring:{agents}", workload=write_sites(folder, clients)[2], k=50)
            trees = [REPOSITORY, options.against] if agents == 8 else [REPOSITORY]
            peaks = (f"{with_peaks(content, tree)[1]:.0f} MB" for tree in trees)
            print(
                f"{clients:,} × 2,000 on {agents} agents, the most that one has:",
                "; in the other checkout, ".join(peaks),
            )


def sparse(options):
    """The central set is worked out here, with scipy."""
    clients, sites, each, k, rng = 100_000, 10_000, 20, 100, np.random.default_rng(3)
    firsts, steps = rng.integers(sites, size=(clients, 1)), rng.integers(1, 20, (clients, each))
    rows, columns = np.arange(clients).repeat(each), (firsts + steps.cumsum(axis=1)).ravel() % sites
    values = rng.integers(1, 1001, clients * each)
    matrix, served, central = matrices.csc_array((values, (rows, columns))), np.zeros(clients), []
    for _ in range(k):
        central.append(int(np.bincount(columns, np.maximum(values - served[rows], 0)).argmax()))
        served = np.maximum(served, matrix[:, [central[-1]]].toarray().ravel())
    with tempfile.TemporaryDirectory() as folder:
        table, entries = Path(folder, "benefit.csv"), np.column_stack([rows, columns, values])
        np.savetxt(table, entries, "c%d,s%d,%d", header="client,site,benefit", comments="")
        workload = {"kind": "facility", "benefit": table}
        result, peak = with_peaks(document("ring:8", workload=workload, k=k))
    print(
        f"sparse, {clients:,} × {sites:,}, {each} entries a client, k = {k}, 8 agents:",
        f"{result['wall']:.1f} s, of which {result['seconds']:.1f} s to pick;",
        f"at most {peak:.0f} MB in an agent;",
        f"the central set: {set(result['selection']) == {f's{site}' for site in central}}",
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


if __name__ == "__main__":
    main(__doc__, greedy, memory, sparse, knapsack)
