"""What daemons write to a disk, by the kernel's count of the pages that they have dirtied.

python -m benchmarks.disks [MINUTES]
"""

import contextlib
import itertools
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.processes import AGENTD, Testbed, agentd
from tests.support import REPOSITORY

SETTLING_SECONDS = 30
REQUESTS_PER_SECOND, FILES, CAPACITY = 20, 5000, 200
LINE = '10.0.0.{} - - [{}] "GET /videos/{:08}.mp4 HTTP/1.1" 200 5000\n'
CACHING = {
    "kind": "caching",
    "follow": True,
    "requests": "{agent}.log",
    "reach": "reach.csv",
    "capacity": CAPACITY,
}
LAUNCHES = {
    "idle `greedy`": {"k": 6},
    "busy cache": {"protocol": "local", "workload": CACHING, "k": None},
}


def start(folder, stack, settings):
    """Two daemons with keys, a command and an output folder. Their logs go to the disk too."""
    folder.mkdir()
    (folder / "reach.csv").write_text("user,cache\n*,a\n*,b\n")
    rack = Testbed(folder, stack).write("ab", run={"on_change": ["true"]}, **settings)
    agentd("keys", rack.launch, check=True)
    for name in "ab":
        log = stack.enter_context((folder / f"{name}.stderr").open("a"))
        command = [*AGENTD, "serve", rack.launch, f"--id={name}", f"--out={folder / name}"]
        process = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        stack.callback(process.terminate)
        yield psutil.Process(process.pid)


def request(folder, seconds, rng):
    weights = list(itertools.accumulate(rank**-0.8 for rank in range(1, FILES + 1)))
    began = time.monotonic()
    for second in range(seconds):
        stamp = time.strftime("%d/%b/%Y:%H:%M:%S %z")
        for name in "ab":
            files = rng.choices(range(FILES), cum_weights=weights, k=REQUESTS_PER_SECOND)
            with (folder / f"{name}.log").open("a") as log:
                log.writelines(LINE.format(rng.randrange(256), stamp, file) for file in files)
        time.sleep(max(began + second + 1 - time.monotonic(), 0))


def main(minutes="60"):
    with contextlib.ExitStack() as stack:
        # The usual temporary folder may be in memory, where the kernel counts nothing.
        root = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=REPOSITORY / ".venv")))
        daemons = {name: [*start(root / name, stack, LAUNCHES[name])] for name in LAUNCHES}

        def written():
            return {
                name: [one.io_counters().write_bytes for one in daemons[name]] for name in daemons
            }

        rng = random.Random(1)
        request(root / "busy cache", SETTLING_SECONDS, rng)
        before = written()
        request(root / "busy cache", round(60 * float(minutes)), rng)
        for name, after in written().items():
            if not all(after):
                sys.exit("this file system does not count what is written")
            most = max(b - a for a, b in zip(before[name], after, strict=True))
            print(
                f"{name}: {most / 1e6 * 60 / float(minutes):.2f} MB an hour, over {minutes} minutes"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
