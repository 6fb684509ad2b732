"""Real processes under faults and load, on default settings.

python -m benchmarks.recovery [kills] [load] [ticks]
"""

import asyncio
import multiprocessing
import sys
import time

import numpy as np
from scipy import stats

import agentd
from agentd.agent.config import AgentConfig
from agentd.config.topology import Address
from agentd.daemon.daemon import Daemon, MachineConfig
from agentd.daemon.folder import StateFolder
from tests.support import document, load

WORKLOAD = {"kind": "facility", "clients": 160, "sites": 48}


def kills():
    """Each of 16 agents in turn, for good and with a restart. The simulator gives the answers."""
    seconds, right = [], 0
    whole = agentd.simulate(document("grid:4x4", workload=WORKLOAD, k=5)).selection
    for victim in range(16):
        kill = {"kind": "kill", "agents": [victim], "at": 0.5}
        launch = document("grid:4x4", workload=WORKLOAD, k=5, fault=[kill])
        result = agentd.run(launch)
        seconds.append(result.data["seconds"] - kill["at"])
        right += (
            result.status == "partial" and result.selection == agentd.simulate(launch).selection
        )
        back = agentd.run(launch | {"fault": [kill | {"until": 1 + victim % 4}]})
        right += back.status == "ok" and back.selection == whole
    print(
        f"kills: {right} of 32 right; from the kill until the new set is held,",
        f"{min(seconds):.1f} to {max(seconds):.1f} s",
    )


def _spin():
    while True:
        pass


def under_load():
    spinners = [multiprocessing.Process(target=_spin, daemon=True) for _ in range(2)]
    for spinner in spinners:
        spinner.start()
    result = agentd.run(
        document("grid:8x8", "trial", {"kind": "sensing", "sensors": 64}, 5, run={"duration": 60})
    )
    for spinner in spinners:
        spinner.kill()
    lost = [one for one in result.events if one["event"] == "link" and not one["up"]]
    print(
        f"load: 64 agents for {result.data['seconds']:.0f} s beside two busy loops:",
        f"{result.status}, {len(lost)} links lost",
    )


def ticks():
    """When the coroutine of a real daemon is woken, on the real clock."""
    times = []

    class Listener(agentd.Protocol):
        needs_workload = False

        async def run(self, node, problem):
            for _ in range(601):
                await node.tick()
                times.append(time.monotonic())
            return agentd.Decision([])

    async def main():
        config = AgentConfig.of(load({"topology": "path:1", "protocol": {"name": Listener}}), 0)
        daemon = Daemon(
            config,
            MachineConfig(Address("127.0.0.1", 0), {}, None, StateFolder()),
            lambda event: event.tag == "done" and daemon.end("finished"),
        )
        with daemon.running(gated=False):
            await daemon.ended

    asyncio.run(main())
    gaps = np.diff(times)
    fit = stats.kstest(gaps, "expon", args=(0, 0.1))
    print(
        f"ticks: 600 gaps at 10 Hz have a mean of {gaps.mean():.4f} s;",
        f"Kolmogorov-Smirnov p = {fit.pvalue:.2f}",
    )


if __name__ == "__main__":
    studies = {"kills": kills, "load": under_load, "ticks": ticks}
    for name in sys.argv[1:] or studies:
        studies[name]()
