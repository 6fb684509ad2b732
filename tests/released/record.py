"""Keep a release's files, and what it makes of them, for test_compatibility.py.

    python tests/released/record.py CHECKOUT tests/released/VERSION

Run it once for each release, on a checkout of that. It deploys to a rack of namespaces, so it
needs root and what `make tools` fetches. Never edit what it has written, and add it with
`git add --force`, since keys ignore themselves.
"""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# Small runs, one for each picture.
OUTPUTS = {
    "facility": ["topology=ring:3", "workload.sites=6", "constraint.k=2"],
    "sensing": ["workload.sensors=3", "topology=ring", "constraint.k=1"],
    "caching": ["run.duration=0.5"],
    "coverage": ["topology=ring:2", "workload.steps=2"],
    "mincut": ["topology=directed-ring:3", "workload.nodes=4"],
    "local": ["workload.caches=2", "workload.files=5", "workload.capacity=2", "run.duration=1"],
    "robots": ["workload.robots=2", "workload.steps=2"],
}
CACHES = 'workload = { kind = "caching", caches = 2 }\n'
ROBOTS = 'workload = { kind = "coverage", steps = 3 }\n'
ONE = 'constraint = { kind = "cardinality", k = 1 }\n'
GREEDY, TRIAL, SGA, LOCAL = (
    f'protocol = {{ name = "{name}" }}\n' for name in ("greedy", "trial", "sga", "local")
)
SENSORS = (
    'workload = { kind = "sensing", readings = "{agent}.csv", replay = true, speedup = 1200 }\n'
)
COMMAND = 'run = { on_change = ["true", "an argument"] }\n'
# Each with its tables, and the event after which it is stopped.
DAEMONS = {
    "caches": (CACHES + TRIAL, '"settled"'),
    "robots": (ROBOTS + SGA, '"done"'),
    "local-caches": (CACHES + LOCAL, '"decide"'),
    "local-robots": (ROBOTS + LOCAL, '"step":3'),
    "sensors": (SENSORS + ONE + GREEDY, '"done"'),
    "sites": ('workload = { kind = "facility" }\n' + ONE + GREEDY + COMMAND, '"done"'),
}
PAIR = '[agents.a]\nneighbours = ["b"]\n\n[agents.b]\n'
SWEEP = 'launch = "launch.toml"\nseeds = 2\ngrid = { "constraint.k" = [1, 2] }\n'
AGENTD = [sys.executable, "-m", "agentd"]


def agentd(*words):
    done = subprocess.run([*AGENTD, *map(str, words)], capture_output=True, text=True)
    assert done.returncode in (0, 3), done.stderr
    return done.stdout


def write_examples(manual, folder):
    folder.mkdir()
    script, *blocks = re.findall(r"```(?:python|toml)\n(.*?)```", manual.read_text(), re.S)
    (folder / "script.py").write_text(script)
    for code, launch in zip(blocks[::2], blocks[1::2], strict=True):
        (path := folder / code.split()[1]).write_text(code)
        path.with_suffix(".toml").write_text(launch)
    (folder / "readers-0.txt").write_text("art\nart cars\ncars\n")
    (folder / "readers-1.txt").write_text("maths\nmaths\nmaths art\nart\n")


def answer(launch):
    result = json.loads(agentd("sim", launch, "--json"))
    kept = "status", "participants", "selection", "value", "bound", "mean_value", "baselines"
    return {key: result[key] for key in kept} | {"keys": " ".join(result)}


def write_daemons(folder, tables, last_event):
    """Two agents with keys, stopped as for an upgrade: by SIGTERM, in the middle of their run."""
    folder.mkdir(parents=True)
    (folder / "pair.toml").write_text(PAIR)
    (launch := folder / "launch.toml").write_text(f'topology = "pair.toml"\n{tables}')
    for name, swing in (("a", 7), ("b", 3)) if SENSORS in tables else ():
        rows = (f"{1_700_000_000 + 60 * n},{20 + n * swing % 11}\n" for n in range(40))
        (folder / f"{name}.csv").write_text("time,celsius\n" + "".join(rows))
    agentd("keys", launch)
    commands = ([*AGENTD, "serve", launch, "--id", name, "--out", folder / name] for name in "ab")
    daemons = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    for name in "ab":
        events = folder / name / "events.jsonl"
        while not (events.exists() and last_event in events.read_text()):
            time.sleep(0.05)
    for daemon in daemons:
        daemon.terminate()
    for daemon in daemons:
        daemon.wait()


def write_rack(checkout, folder):
    """The operator's folder after a deploy with --set, and the ledger that a host has."""
    sys.path.insert(0, str(checkout))
    from tests.testbed.rack import Rack

    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        rack = Rack(Path(scratch), stack, "ab").start_sshd().preinstall().write(protocol="trial")
        with contextlib.chdir("/"):  # Deploy notes where it was run.
            rack.agentd("deploy", "--set", "constraint.k=2")
        shutil.copytree(rack.folder / ".agentd", folder / ".agentd")
        (on_host,) = rack.machines["a"].home.rglob(".agentd-ledger")
        for path in (rack.launch, rack.folder / "row.toml", on_host):
            shutil.copy(path, folder)


def write_launches(manual, folder):
    """The manual's other examples of launch files, which need the reader's own data."""
    folder.mkdir()
    for page in ("launch", "acting", "data", "faults", "tc", "local", "sensors", "workloads"):
        blocks = re.findall(r"```toml\n(.*?)```", (manual / f"{page}.md").read_text(), re.S)
        for number, text in enumerate(blocks, start=1):
            (folder / f"{page}-{number}.toml").write_text(text)


def main(checkout, folder):
    os.environ["PYTHONPATH"] = f"{checkout}:{Path(__file__).resolve().parent}"
    os.environ["PYTHONDONTWRITEBYTECODE"] = "1"
    for name in ("launch", "topologies"):
        shutil.copytree(checkout / name, folder / name)
    os.chdir(folder)  # So that no file has a path of this machine.
    code = "import surface; print(*surface.surface(), sep='\\n')"
    Path("surface.txt").write_bytes(subprocess.check_output([sys.executable, "-c", code]))
    write_examples(checkout / "docs/python.md", Path("examples"))
    Path("examples/script.txt").write_bytes(
        subprocess.check_output([sys.executable, "examples/script.py"])
    )
    write_launches(checkout / "docs", Path("manual"))
    launches = sorted([*Path("launch").glob("*.toml"), *Path("examples").glob("*.toml")])
    lines = (json.dumps([str(launch), answer(launch)]) + "\n" for launch in launches)
    Path("answers.jsonl").write_text("".join(lines))
    for name, changes in OUTPUTS.items():
        settings = (f"--set={change}" for change in changes)
        agentd("sim", f"launch/{name}.toml", *settings, "--out", f"output/{name}")
    for name, (tables, last_event) in DAEMONS.items():
        write_daemons(Path("daemons", name), tables, last_event)
    agentd("sim", "daemons/sensors/launch.toml", "--out", "output/estimates")
    agentd("sim", "daemons/sites/launch.toml", "--out", "output/reported")
    agentd("report", "output/reported", *(f"--export={x}" for x in ("png", "svg", "pdf", "csv")))
    agentd("report", "output/reported", "output/facility", "--export=csv")
    Path("sweep").mkdir()
    Path("sweep/sweep.toml").write_text(SWEEP)
    shutil.copy("launch/facility.toml", "sweep/launch.toml")
    agentd("sweep", "sweep/sweep.toml", "--out", "sweep")
    write_rack(checkout, folder / "rack")


if __name__ == "__main__":
    main(*(Path(one).resolve() for one in sys.argv[1:]))
