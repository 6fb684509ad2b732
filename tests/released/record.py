"""Keep a release's files, and what it makes of them, for test_compatibility.py.

    python tests/released/record.py CHECKOUT tests/released/VERSION

Run it once for each release, on a checkout of that. Never edit what it has written.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

# Small runs, one for each picture.
OUTPUTS = {
    "facility": ["topology=ring:3", "workload.sites=6", "constraint.k=2"],
    "sensing": ["workload.sensors=3", "topology=ring", "constraint.k=1"],
    "caching": ["run.duration=0.5"],
    "coverage": ["topology=ring:2", "workload.steps=2"],
    "mincut": ["topology=directed-ring:3", "workload.nodes=4"],
}
DAEMONS = {
    "caches": 'workload = { kind = "caching", caches = 2 }\nprotocol = { name = "trial" }',
    "robots": 'workload = { kind = "coverage", steps = 3 }\nprotocol = { name = "sga" }',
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


def write_daemons(folder, tables):
    """Two agents with keys, stopped as for an upgrade: by SIGTERM, in the middle of their run."""
    folder.mkdir(parents=True)
    (folder / "pair.toml").write_text(PAIR)
    (launch := folder / "launch.toml").write_text(f'topology = "pair.toml"\n{tables}\n')
    agentd("keys", launch)
    commands = ([*AGENTD, "serve", launch, "--id", name, "--out", folder / name] for name in "ab")
    daemons = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    for name in "ab":
        events = folder / name / "events.jsonl"
        while not (events.exists() and re.search('"done"|"settled"', events.read_text())):
            time.sleep(0.05)
    for daemon in daemons:
        daemon.terminate()
    for daemon in daemons:
        daemon.wait()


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
    launches = sorted([*Path("launch").glob("*.toml"), *Path("examples").glob("*.toml")])
    lines = (json.dumps([str(launch), answer(launch)]) + "\n" for launch in launches)
    Path("answers.jsonl").write_text("".join(lines))
    for name, changes in OUTPUTS.items():
        settings = (f"--set={change}" for change in changes)
        agentd("sim", f"launch/{name}.toml", *settings, "--out", f"output/{name}")
    for name, tables in DAEMONS.items():
        write_daemons(Path("daemons", name), tables)
    Path("sweep").mkdir()
    Path("sweep/sweep.toml").write_text(SWEEP)
    shutil.copy("launch/facility.toml", "sweep/launch.toml")
    agentd("sweep", "sweep/sweep.toml", "--out", "sweep")
    for plot in Path("sweep").glob("plot.*"):
        plot.unlink()


if __name__ == "__main__":
    main(*(Path(one).resolve() for one in sys.argv[1:]))
