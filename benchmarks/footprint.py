"""What a daemon costs under `serve`, with keys and an output folder.

python -m benchmarks.footprint idle | soak [MINUTES] | follow [SECONDS]
"""

import contextlib
import math
import random
import signal
import sys
import tempfile
import time
from pathlib import Path

import psutil

from agentd.config.loading import load_launch
from tests.processes import Served, Testbed, agentd, reserve_port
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


def follow(seconds="1120"):
    """A log gains 1,000 lines a second, nine in ten for a new file, and is rotated every minute.

    The favourite changes at each rotation. How soon it is held shows that the daemon keeps up.
    """
    line = '10.0.{}.{} - - [{}] "GET {} HTTP/1.1" 200 {} "-" "Mozilla/5.0 (X11; Linux x86_64)"\n'
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "reach.csv").write_text("user,cache\n*,a\n*,b\n")
        workload = {"kind": "caching", "follow": True, "requests": "{agent}.log", "half_life": 300}
        workload |= {"reach": "reach.csv", "size_column": "size", "capacity": 5_000_000}
        rack = Testbed(folder, stack).write("ab", protocol="local", workload=workload, k=None)
        a, b = (rack.serve(name, "--out", folder / name) for name in "ab")
        b.expect("ready")
        process, rng, log = psutil.Process(a.process.pid), random.Random(1), folder / "a.log"
        began, distinct, delays = time.monotonic(), 0, {}
        process.cpu_percent()
        for tenth in range(10 * int(seconds)):
            favourite = f"/favourite/{tenth // 600}"
            if tenth % 600 == 0 and tenth:
                log.replace(folder / "a.log.1")
            stamp, distinct = time.strftime("%d/%b/%Y:%H:%M:%S %z"), distinct + 90
            new = [f"/videos/{rng.getrandbits(128):032x}/part-{n}.ts" for n in range(90)]
            with log.open("a") as file:
                for name in [favourite] * 10 + new:
                    user = rng.randrange(256), rng.randrange(256)
                    file.write(line.format(*user, stamp, name, rng.randrange(40_000, 60_000)))
            time.sleep(max(began + (tenth + 1) / 10 - time.monotonic(), 0))
            files = (folder / name / f"{name}.holding.json" for name in "ab")
            if any(f'{favourite}"' in one.read_text() for one in files if one.exists()):
                delays.setdefault(favourite, (tenth % 600 + 1) / 10)
        status = Path(f"/proc/{process.pid}/status").read_text()
        peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
        print(
            f"{distinct:,} distinct files; at most {peak:.1f} MB RSS;",
            f"{process.cpu_percent():.0f}% of a core;",
            f"{len(delays)} of {tenth // 600 + 1} favourites held,",
            f"within {max(delays.values()):.1f} s",
        )


if __name__ == "__main__":
    {"idle": idle, "soak": soak, "follow": follow}[sys.argv[1]](*sys.argv[2:])
