"""Time and memory of each reader, on an input of a usual size and on one ten times as large.

Run it from the repository's root: python benchmarks/input_scaling.py
Time is the processor's, and the best of three. Memory is the peak that tracemalloc sees.
"""

import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable
from pathlib import Path

import networkx as nx
import numpy as np

from agentd.config.generators import load_topology
from agentd.inputs.pairs.files import read_pairs
from agentd.inputs.requests.files import RequestFile
from agentd.workloads.sensing.workload import Sensing

Reader = Callable[[Path], object]
Writer = Callable[[int], Iterable[str]]

RANDOM = np.random.default_rng(0)


def wide(rows: int, corner: str = "time") -> Iterable[str]:
    yield ",".join([corner, *(f"s{column}" for column in range(50))])
    for row in range(rows):
        yield ",".join([str(row), *(f"{value:.4f}" for value in RANDOM.random(50))])


def long(rows: int, header: str = "time,sensor,value") -> Iterable[str]:
    yield header
    yield from (f"{row // 50},s{row % 50},{RANDOM.random():.4f}" for row in range(rows))


def intel(rows: int) -> Iterable[str]:
    for row in range(rows):
        moment = str(np.datetime64("2004-03-04T00:00:00") + row).replace("T", " ")
        yield f"{moment} {row // 50} {row % 50} {20 + RANDOM.random():.4f} 35.8 46.9 2.65"


def requests(rows: int) -> Iterable[str]:
    yield "time,user,file"
    yield from (f"{row},u{row % 100},f{RANDOM.zipf(1.2)}" for row in range(rows))


def mesh(agents: int) -> nx.Graph:
    return nx.circulant_graph(agents, [1, 2, 3])


def positions(agents: int) -> Iterable[str]:
    return (f"{x:.3f} {y:.3f}" for x, y in RANDOM.random((agents, 2)) * agents**0.5)


def sensing(path: Path) -> object:
    return Sensing(readings=path).load(1, "workload")


def topology(path: Path, prefix: str = "") -> object:
    return load_topology(f"{prefix}{path}", Path(), 1, None, "topology")


CASES: dict[str, tuple[int, Writer, Reader]] = {
    "readings, wide": (2000, wide, sensing),
    "readings, long": (20_000, long, sensing),
    "readings, Intel": (20_000, intel, sensing),
    "benefits, wide": (2000, lambda n: wide(n, "client"), read_pairs),
    "benefits, long": (10_000, lambda n: long(n, "client,site,benefit"), read_pairs),
    "requests": (20_000, requests, lambda path: RequestFile(path).read()),
    "GraphML": (1000, lambda n: nx.generate_graphml(mesh(n)), topology),
    "GML": (1000, lambda n: nx.generate_gml(mesh(n)), topology),
    "DOT": (1000, lambda n: ["graph {", *(f"{a} -- {b}" for a, b in mesh(n).edges), "}"], topology),
    "NetJSON": (1000, lambda n: [json.dumps(nx.node_link_data(mesh(n)))], topology),
    "edge list": (1000, lambda n: nx.generate_edgelist(mesh(n), data=False), topology),
    "positions": (1000, positions, lambda path: topology(path, "radio:1.5:")),
    "native": (1000, lambda n: [topology(Path(f"ring:{n}")).as_toml()], topology),
}


def measure(read: Reader, path: Path) -> tuple[float, float]:
    """Seconds and megabytes."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        read(path)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main() -> None:
    print("| Input | Rows or agents | Seconds | At 10× | Ratio | MB | At 10× | Ratio |")
    print("| --- " * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        for name, (size, write, read) in CASES.items():
            costs = []
            for factor in (1, 10):
                path.write_text("\n".join(write(factor * size)) + "\n")
                costs.append(measure(read, path))
            cells = (f"{a:.3f} | {b:.3f} | {b / a:.1f}" for a, b in zip(*costs, strict=True))
            print(f"| {name} | {size:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
