"""Real agents on bad networks, with default settings. As root:

python -m benchmarks.bad_network [loss] [daemons] [rate] [clean] [--against CHECKOUT]
"""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from agentd.testbed.host.bpf import UDP
from benchmarks.turns import checkout, in_checkout
from tests.launcher.lossy import NINE_SENSORS, serve_once, six_machines, under_loss
from tests.outages import until
from tests.processes import agentd, read_output
from tests.support import REPOSITORY, document, sim, write_toml

MINCUT = {
    "topology": "directed-ring",
    "protocol": "greedicolumn",
    "workload": {"kind": "mincut", "nodes": 9, "hard": True},
    "k": None,
}
SLOW_LINKS = [{"kind": "rate", "via": "tc", "kbit": 64}]
ON_SLOW_LINKS = {
    "greedy, 9 sensors": NINE_SENSORS,
    "average, 10 floats, 100 rounds": {
        "protocol": {"name": "average", "size": 10, "rounds": 100},
    },
    "average, 500 floats, 10 rounds": {"protocol": {"name": "average", "size": 500, "rounds": 10}},
    "average, 2,000 floats, 5 rounds": {
        "protocol": {"name": "average", "size": 2000, "rounds": 5},
    },
    "greedy, 1,000 sites": {"workload": {"kind": "facility", "clients": 40, "sites": 1000}},
    "greedicolumn, 9 vertices": MINCUT,
}
IDLE_SECONDS = 20
# In a namespace of its own, loopback carries the agents' packets alone.
COUNTING = [
    "unshare",
    "--net",
    "sh",
    "-c",
    'ip link set lo up && "$@" && ip -s -j link show lo',
    "-",
]


def run(settings, tree=REPOSITORY):
    with tempfile.TemporaryDirectory() as folder:
        launch = write_toml(Path(folder, "launch.toml"), document(**settings))
        done = agentd("run", launch, "--netns", "--out", folder, **in_checkout(tree))
        if not Path(folder, "result.json").exists():
            sys.exit(done.stderr)
        return read_output(Path(folder))


def spread(figures, digits=1):
    low, middle, high = min(figures), statistics.median(figures), max(figures)
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def summary(outcomes, expected):
    """`expected` is the result without faults."""
    results = [one.result for one in outcomes]
    right = sum((x["status"], x["selection"]) == ("ok", expected["selection"]) for x in results)
    return (
        f"{spread([x['seconds'] for x in results], 2)} s, {right} of {len(results)} right,"
        f" {statistics.median(x['bytes'] for x in results) / 1000:,.0f} kB sent,"
        f" {sum(len(one.links_lost()) for one in outcomes)} links went down"
    )


def loss(options):
    repeats, expected = range(options.repeats), sim(**NINE_SENSORS).result
    for probability in (0.2, 0.3, 0.5):
        outcomes = [run(under_loss(probability, "greedy")) for _ in repeats]
        print(f"{probability:.0%} loss, greedy: {summary(outcomes, expected)}")
        outcomes = [run(under_loss(probability, "trial", run={"duration": 30})) for _ in repeats]
        print(
            f"{probability:.0%} loss, trial for 30 s:",
            f"held_share {spread([one.result['held_share'] for one in outcomes], 2)},",
            f"{sum(len(one.links_lost()) for one in outcomes)} links went down",
        )
    outcomes = [run(under_loss(0.3, **MINCUT)) for _ in repeats]
    print(f"30% loss, greedicolumn: {summary(outcomes, sim(**MINCUT).result)}")


def daemons(options):
    expected = sim("path:6").result["selection"]
    for name, network in {"30% of all packets lost": (0.3,), "UDP blocked": (1, UDP)}.items():
        times, right = [], 0
        for _ in range(options.repeats):
            with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
                try:
                    seconds, ends = serve_once(six_machines(Path(folder), stack, *network), stack)
                except subprocess.TimeoutExpired as error:
                    print(f"six daemons, {name}: given up after {error.timeout:.0f} s")
                    continue
            times.append(seconds)
            right += all(status == 0 and x["selection"] == expected for status, x in ends)
        if times:
            print(f"six daemons, {name}: {spread(times)} s, {right} of {options.repeats} right")


def in_turns(options, measure, settings):
    """For each checkout, its name and what was measured there."""
    trees = {"here": REPOSITORY} | ({options.against: options.against} if options.against else {})
    turns = [[measure(settings, tree) for tree in trees.values()] for _ in range(options.repeats)]
    return zip(trees, zip(*turns, strict=True), strict=True)


def rate(options):
    for name, settings in ON_SLOW_LINKS.items():
        expected = sim(**settings).result
        for label, outcomes in in_turns(options, run, settings | {"fault": SLOW_LINKS}):
            print(f"64 kbit/s, {name}, {label}: {summary(outcomes, expected)}")


def on_loopback(settings, tree):
    """The result, with what the kernel has counted as `packets` and `packet_bytes`."""
    with tempfile.TemporaryDirectory() as folder:
        launch = write_toml(Path(folder, "launch.toml"), document(**settings))
        done = agentd("run", launch, "--out", folder, prefix=COUNTING, **in_checkout(tree))
        if done.returncode:
            sys.exit(done.stderr)
        sent = json.loads(done.stdout.splitlines()[-1])[0]["stats64"]["tx"]
        counted = {"packets": sent["packets"], "packet_bytes": sent["bytes"]}
        return read_output(Path(folder)).result | counted


def idle_traffic(settings, tree):
    """Of one agent in a second: the difference that waiting makes."""
    short, long = (on_loopback(settings | {"fault": [until(t)]}, tree) for t in (1, IDLE_SECONDS))
    agent_seconds = len(long["agents"]) * (long["seconds"] - short["seconds"])
    keys = "messages", "bytes", "packets", "packet_bytes"
    return {key: (long[key] - short[key]) / agent_seconds for key in keys}


def clean(options):
    """What being ready for a bad network costs on a good one."""
    for label, runs in in_turns(options, idle_traffic, NINE_SENSORS):
        rates = (f"{statistics.median(one[key] for one in runs):.1f} {key}" for key in runs[0])
        print(f"an idle agent in a second, {label}: {', '.join(rates)}")


def main():
    parts = {part.__name__: part for part in (loss, daemons, rate, clean)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; or all")
    parser.add_argument(
        "--against", type=checkout, help="to take turns with, in `rate` and `clean`"
    )
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}. Choose from {', '.join(parts)}")
    if os.geteuid() != 0:
        print("bad_network is skipped: only root may make network namespaces")
        return
    sys.stdout.reconfigure(line_buffering=True)
    print(f"The median of {options.repeats} runs, with the least and the most")
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
