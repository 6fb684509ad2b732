"""What a daemon costs under `serve`, with keys and an output folder.

python -m benchmarks.footprint idle | soak [MINUTES]
"""

import contextlib
import math
import signal
import sys
import tempfile
import time
from pathlib import Path

import psutil

from agentd.config.launch import load_launch
from tests.processes import Served, agentd, reserve_port
from tests.support import write_toml

IDLE_SECONDS = 30
WARM_UP_SECONDS = 60


class Daemons:
    """A bundled example, with a free port for each agent."""

    def __init__(self, stack, example, **changes):
        self._stack, self._folder = stack, Path(stack.enter_context(tempfile.TemporaryDirectory()))
        launch = load_launch(example)
        self.names = names = launch.topology.names
        agents = {
            name: {
                "address": f"127.0.0.1:{reserve_port(stack)}",
                "neighbours": [names[n] for n in ones],
            }
            for name, ones in zip(names, launch.topology.neighbours, strict=True)
        }
        write_toml(self._folder / "net.toml", {"agents": agents})
        self._launch = write_toml(
            self._folder / "launch.toml",
            launch.document | {"topology": "net.toml", "run": {}} | changes,
        )
        agentd("keys", self._launch, check=True)
        self.served = {}
        for name in names:
            self.start(name)
        for served in self.served.values():
            served.expect("decide")

    def start(self, name):
        self.served[name] = Served(self._launch, name, "--out", self._folder / name)
        self._stack.callback(self.served[name].close)

    def megabytes(self, names):
        return [
            psutil.Process(self.served[name].process.pid).memory_info().rss / 1e6 for name in names
        ]


def idle():
    for example in ("sensing", "caching"):
        with contextlib.ExitStack() as stack:
            daemons = Daemons(stack, example)
            processes = [psutil.Process(one.process.pid) for one in daemons.served.values()]
            for process in processes:
                process.cpu_percent()
            time.sleep(IDLE_SECONDS)
            loads = [process.cpu_percent() for process in processes]
            print(
                f"{example}: at most {max(daemons.megabytes(daemons.names)):.1f} MB RSS;",
                f"{min(loads):.1f} to {max(loads):.1f}% of a core",
            )


def soak(minutes="20"):
    """Links lose a tenth of their frames. One agent of each is killed and paused in turn."""
    lossy = {"fault": [{"kind": "loss", "probability": 0.1}]}
    with contextlib.ExitStack() as stack:
        examples = {name: Daemons(stack, name, **lossy) for name in ("sensing", "caching")}

        def strike(seconds):
            for is_kill in [True, False] * math.ceil(seconds / 40):
                for daemons in examples.values():
                    daemons.served[daemons.names[0]].process.send_signal(
                        signal.SIGKILL if is_kill else signal.SIGSTOP
                    )
                time.sleep(5)
                for daemons in examples.values():
                    daemons.served[daemons.names[0]].process.send_signal(signal.SIGCONT)
                    if is_kill:
                        daemons.start(daemons.names[0])
                time.sleep(15)
            return {name: one.megabytes(one.names[1:]) for name, one in examples.items()}

        before, after = strike(WARM_UP_SECONDS), strike(60 * float(minutes))
        for name, daemons in examples.items():
            growth = max(b - a for a, b in zip(before[name], after[name], strict=True))
            views = len(daemons.served[daemons.names[1]].logged("view"))
            print(
                f"{name}: through {views} views, at most {max(after[name]):.1f} MB,",
                f"and {growth:.2f} MB of growth",
            )


if __name__ == "__main__":
    {"idle": idle, "soak": soak}[sys.argv[1]](*sys.argv[2:])
