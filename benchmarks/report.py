"""How long `agentd report` takes on a long run, and how large its page is.

python benchmarks/report.py
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import agentd

LEAST_EVENTS = 100_000
# Printed DUO never settles, so every frame of the replay differs from the last.
LAUNCH = {
    "topology": "star:3",
    "workload": {"kind": "sensing", "sensors": 147, "cost": 0.005},
    "protocol": {"name": "duo", "variant": "printed"},
    "run": {"rate": 50, "duration": 32},
}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        events = len(agentd.simulate(LAUNCH, out=folder).events)
        if events < LEAST_EVENTS:
            sys.exit(f"the run has only {events:,} events; lengthen it")
        started_at = time.monotonic()
        command = [sys.executable, "-m", "agentd", "report", folder]
        subprocess.run(command, check=True, capture_output=True)
        seconds, usage = time.monotonic() - started_at, resource.getrusage(resource.RUSAGE_CHILDREN)
        size = (Path(folder) / "report.html").stat().st_size
    cpu = usage.ru_utime + usage.ru_stime
    print(f"{events:,} events: {seconds:.1f} s, {cpu:.1f} s of CPU, {size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
