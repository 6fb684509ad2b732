"""What the benchmarks share: contenders that take turns, and another checkout among them."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.processes import AGENTD
from tests.support import REPOSITORY, write_toml

REPEATS = 5


def interleaved(repeats=REPEATS, /, **contenders):
    """Each contender returns a dict of figures. These are their medians."""
    runs = [{name: run() for name, run in contenders.items()} for _ in range(repeats)]
    return [
        {key: statistics.median(one[name][key] for one in runs) for key in runs[0][name]}
        for name in contenders
    ]


def in_checkout(checkout):
    """Arguments for `subprocess`, such that Python and its children import agentd from there."""
    return {"cwd": checkout, "env": os.environ | {"PYTHONPATH": str(checkout)}}


def checkout(text):
    path, code = Path(text).resolve(), "import agentd; print(agentd.__file__)"
    if (path / "agentd").is_dir():
        found = subprocess.check_output([sys.executable, "-c", code], **in_checkout(path))
        if Path(os.fsdecode(found.strip())).is_relative_to(path):
            return path
    raise argparse.ArgumentTypeError(f"agentd is not imported from {path}. Give a checkout's root")


def ours(command, content, tree=REPOSITORY, watch=None):
    """The result, with the whole command's seconds as `wall` and its own peak as `megabytes`.

    `watch` is called with its process id, again and again while it runs.
    """
    with tempfile.TemporaryDirectory() as folder, Path(folder, "json").open("w+") as output:
        launch, began = write_toml(Path(folder, "launch.toml"), content), time.monotonic()
        words = [*AGENTD, command, launch, "--json"]
        with subprocess.Popen(words, stdout=output, **in_checkout(tree)) as process:
            while not (end := os.wait4(process.pid, os.WNOHANG if watch else 0))[0]:
                watch(process.pid)
            wall, process.returncode = time.monotonic() - began, os.waitstatus_to_exitcode(end[1])
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, words)
        output.seek(0)
        return json.load(output) | {"wall": wall, "megabytes": end[2].ru_maxrss * 1024 / 1e6}


def timed(command, content, tree=REPOSITORY):
    result = ours(command, content, tree)
    return {key: result[key] for key in ("seconds", "startup_seconds", "wall", "messages")}


def main(description, *studies):
    by_name = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(by_name)}; by default all")
    parser.add_argument("--peers", type=os.path.abspath, help="a Python with the peers")
    parser.add_argument(
        "--against", type=checkout, required=True, help="a checkout to take turns with"
    )
    parser.add_argument(
        "--readings", type=os.path.abspath, help="the Intel data, in place of generated sensors"
    )
    options = parser.parse_args()
    if unknown := set(options.studies) - set(by_name):
        parser.error(f"there is no study {min(unknown)}. Choose from {', '.join(by_name)}")
    sys.stdout.reconfigure(line_buffering=True)
    for name in options.studies or by_name:
        by_name[name](options)
