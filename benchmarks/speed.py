"""Rounds and starts, beside DISROPT, bare sockets and another checkout.

python -m benchmarks.speed --peers PEERS_PYTHON --against CHECKOUT [STUDY ...]
"""

import json
import os
import subprocess
import time
from functools import partial
from pathlib import Path

from benchmarks import bare
from benchmarks.turns import REPEATS, interleaved, main, ours, timed
from tests.support import REPOSITORY, document

PEERS = Path(__file__).with_name("peers")
MPIRUN = (
    "mpirun --oversubscribe --mca pml ob1 --mca btl self,tcp"
    " --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo"
    + " --allow-run-as-root"
    * (os.geteuid() == 0)
).split()
# With short messages, one run can be half as fast again as the next.
SHORT_REPEATS = 15


def average(agents, floats, rounds, tree=REPOSITORY):
    protocol = {"name": "average", "size": floats, "rounds": rounds}
    return timed("run", {"topology": f"ring:{agents}", "protocol": protocol}, tree)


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
            SHORT_REPEATS if shape[1] == 100 else REPEATS,
            ours=partial(average, *shape),
            before=partial(average, *shape, options.against),
            peer=partial(disropt, options.peers, *shape),
            limit=lambda shape=shape: {"seconds": bare.seconds_for(*shape)},
        )
        mine, before, peer, limit = (shape[2] / one["seconds"] for one in figures)
        print(
            f"ring of {shape[0]}, {shape[1]:,} floats: {mine:,.0f} rounds a second;",
            f"{mine / before:.2f} × the other checkout's {before:,.0f};",
            f"{mine / peer:.2f} × DISROPT's {peer:,.0f};",
            f"{mine / limit:.3f} × bare sockets' {limit:,.0f}",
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


if __name__ == "__main__":
    main(__doc__, rounds, startup)
