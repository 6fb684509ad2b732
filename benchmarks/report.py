"""How long `agentd report` takes on a long run, and how large its page is.

The run is one simulated second of 147 agents, repeated until it has 100,000 events.

    python -m benchmarks.report
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import agentd
from agentd.events import from_dict
from agentd.results.output import write_output
from agentd.results.result import since

EVENTS = 100_000
LAUNCH = {
    "topology": "geometric",
    "workload": {"kind": "facility", "sites": 147},
    "constraint": {"kind": "cardinality", "k": 8},
    "protocol": {"name": "trial"},
    "run": {"duration": 1},
}


def write_long_run(folder: Path) -> int:
    run = agentd.simulate(LAUNCH)
    timeline = list(map(from_dict, run.events))
    body = [event for event in timeline if 0 < event.t < 1]
    repeats = EVENTS // len(body) + 1
    events = [
        *(event for event in timeline if event.t <= 0),
        *(since(-second, event) for second in range(repeats) for event in body),
        *(since(1 - repeats, event) for event in timeline if event.t >= 1),
    ]
    write_output(folder, run.data | {"seconds": run.data["seconds"] + repeats - 1}, events)
    return len(events)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        events, started_at = write_long_run(Path(folder)), time.monotonic()
        command = [sys.executable, "-m", "agentd", "report", folder]
        subprocess.run(command, check=True, capture_output=True)
        seconds, usage = time.monotonic() - started_at, resource.getrusage(resource.RUSAGE_CHILDREN)
        size = (Path(folder) / "report.html").stat().st_size
    cpu = usage.ru_utime + usage.ru_stime
    print(f"{events:,} events: {seconds:.1f} s, {cpu:.1f} s of CPU, {size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
