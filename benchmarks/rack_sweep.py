"""The time of the sweep in docs/own-rack.md on four hosts: namespaces with an sshd. Needs root.

python -m benchmarks.rack_sweep [--interrupt SECONDS]
"""

import argparse
import contextlib
import csv
import signal
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.processes import AGENTD, wait_for
from tests.test_tutorial import write_files
from tests.testbed.rack import WHEELS, Rack


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--interrupt", type=float, help="Ctrl-C after so long, and start again")
    interrupt = parser.parse_args().interrupt
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        rack = Rack(folder := Path(scratch), stack, ["pi1", "pi2", "pi3", "pi4"]).start_sshd()
        places = [(f"{name}.local", machine.ip) for name, machine in rack.machines.items()]
        write_files(folder, ("pi@", ""), *places)
        rack.launch = folder / "lab.toml"
        pristine = [machine.rules() for machine in rack.machines.values()]

        started = time.monotonic()
        rack.agentd("deploy", "--wheels", WHEELS, "--wait")
        print(f"install and a first run: {time.monotonic() - started:.0f} s", flush=True)

        command = [*rack.laptop.prefix, *AGENTD, "sweep", "loss.toml", "--testbed", "--out", "out"]
        started = time.monotonic()
        for limit in [interrupt, None] if interrupt else [None]:
            with subprocess.Popen(command, cwd=folder, env=rack.environment) as sweep:
                try:
                    sweep.wait(limit)
                except subprocess.TimeoutExpired:
                    sweep.send_signal(signal.SIGINT)
        seconds = time.monotonic() - started

        with (folder / "out/runs.csv").open() as file:
            statuses = Counter(row["status"] for row in csv.DictReader(file))
        wait_for(lambda: not any(map(rack.processes, rack.machines)), "the last process to end")
        is_clean = pristine == [machine.rules() for machine in rack.machines.values()]
        print(f"sweep: {seconds:.0f} s, runs {dict(statuses)}, no rule left: {is_clean}")
        print((folder / "out/means.csv").read_text())


if __name__ == "__main__":
    main()
