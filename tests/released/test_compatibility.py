"""What users wrote for a release, or stored with it, works today. record.py made the files."""

import csv
import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

import agentd
from agentd.agent.config import AgentConfig
from agentd.agent.state import Checkpointer
from agentd.config.loading import load_launch
from agentd.daemon.history import BEGINNING, History
from agentd.launcher.simulator import MemoryStore
from agentd.sweep.plan import load_plan
from agentd.testbed.deployed import load_deployed
from agentd.testbed.ledger import latest_ledger
from agentd.testbed.rosters import HoldingRules
from agentd.testbed.ssh import hosts_of
from agentd.workloads import WORKLOADS
from tests import processes
from tests.commands import invoke
from tests.examples import write_readers_data
from tests.oracles import caching_lp
from tests.released.surface import surface
from tests.support import REPOSITORY, document, load, write_toml

HERE = Path(__file__).parent
RELEASES = "0.1.0", "0.2.0"
ANSWERS = {
    (release, launch): answer
    for release in RELEASES
    for launch, answer in map(
        json.loads, (HERE / release / "answers.jsonl").read_text().split("\n")[:-1]
    )
}
DAEMONS = [(path.parts[-3], path.name) for path in sorted(HERE.glob("*/daemons/*"))]
each_release = pytest.mark.parametrize("release", RELEASES)


def has_step(release, words):
    """Whether the steps that lead on from this release have these words."""
    manual = " ".join((REPOSITORY / "docs/upgrading.md").read_text().split())
    later = manual.partition(f"## From {release}")
    assert later[1]
    return words in later[0] + later[2].partition("## ")[0]


@pytest.fixture
def folder(tmp_path, monkeypatch, release):
    shutil.copytree(HERE / release, tmp_path, dirs_exist_ok=True)
    for secret in [*tmp_path.rglob("*.secret"), *tmp_path.rglob("*.key")]:
        secret.chmod(0o600)  # git does not keep that.
    monkeypatch.chdir(tmp_path)
    return tmp_path


def read(path):
    return json.loads(Path(path).read_text())


@each_release
def test_every_command_flag_key_and_python_name_is_still_there(release):
    gone = set((HERE / release / "surface.txt").read_text().splitlines()) - set(surface())
    names = (re.sub(r"\(\d+: (\w+)\)", r".\1", name) for name in gone)
    assert [name for name in names if not has_step(release, f"`{name}`")] == []


@pytest.mark.long
@pytest.mark.parametrize(("release", "launch"), ANSWERS)
def test_launch_files_and_plugins_give_their_answers(release, launch):
    then, now = ANSWERS[release, launch], agentd.simulate(HERE / release / launch).data
    assert set(then["keys"].split()) <= set(now)
    assert (now["status"], now["participants"]) == (then["status"], then["participants"])
    assert now["baselines"] == pytest.approx(then["baselines"])
    if now["mean_value"] != pytest.approx(then["mean_value"]):
        which = "`local`" if now["kind"] == "local" else "An online run"
        assert has_step(release, f"{which} takes another course from the same seed")
        assert len(now["selection"]) == len(then["selection"])
        assert now["mean_value"] == pytest.approx(then["mean_value"], abs=0.05)
        return
    assert sorted(now["selection"]) == sorted(then["selection"])
    assert now["value"] == pytest.approx(then["value"])
    if now["bound"] == pytest.approx(then["bound"]):
        return
    if launch == "examples/roots.toml":
        assert has_step(release, "The bound on your own f is looser")
        assert now["bound"] == pytest.approx(6.840064)
    else:
        assert has_step(release, "The bound of `caching` and `coverage` is tighter")
        assert now["settings"]["workload"]["kind"] in ("caching", "coverage")
        assert now["value"] <= now["bound"] < then["bound"]


@pytest.mark.parametrize("release", ["0.2.0"])
def test_the_manuals_launch_files_are_accepted(folder):
    write_readers_data(folder)
    examples = [path.read_text().replace("/var/log/", "") for path in Path("manual").iterdir()]
    assert len([load(document("net.txt", k=None) | tomllib.loads(x)) for x in examples]) == 12


@each_release
def test_sweep_files_and_topologies_are_accepted(folder):
    sweeps, topologies = (list(Path(one).glob("*.toml")) for one in ("launch/sweeps", "topologies"))
    assert len(sweeps) >= 10
    assert len(topologies) == 5
    assert all(load_plan(str(sweep), [], "sim").runs for sweep in sweeps)
    for topology in topologies:
        assert load_launch("launch/average.toml", [f"topology={topology}"]).topology.links


@pytest.mark.long
@each_release
@pytest.mark.processes
def test_the_script_of_the_manual_prints_what_it_did(folder, release):
    printed = subprocess.check_output([sys.executable, "examples/script.py"], text=True)
    (now, bound), (then, earlier_bound) = (
        text.splitlines() for text in (printed, Path("examples/script.txt").read_text())
    )
    assert now == then
    assert bound == earlier_bound or has_step(release, "bound of `caching` and `coverage` is tight")
    launch = load(document("ring:4", "greedy", {"kind": "caching"}, None))
    assert caching_lp(launch.whole, launch.matroid) <= float(bound) <= float(earlier_bound)


@pytest.mark.long
@pytest.mark.parametrize(
    ("release", "output", "title"),
    [
        *((release, "output/facility", "Selection") for release in RELEASES),
        *((release, "output/sensing", "Sensors") for release in RELEASES),
        *((release, "output/caching", "Caches") for release in RELEASES),
        *((release, "output/coverage", "Robots") for release in RELEASES),
        *((release, "output/mincut", "Cut") for release in RELEASES),
        *((release, "daemons/caches/a", "Agents") for release in RELEASES),
        ("0.2.0", "output/local", "Caches"),
        ("0.2.0", "output/robots", "Robots"),
        ("0.2.0", "output/estimates", "Estimates"),
        ("0.2.0", "output/reported", "Selection"),
    ],
)
def test_output_folders_are_drawn(folder, output, title):
    invoke("report", output, "--export=csv")
    assert f">{title}<" in Path(output, "report.html").read_text()
    with Path(output, "figures/traffic.csv").open() as file:
        sent = sum(int(row["bytes"]) for row in csv.DictReader(file))
    assert sent == read(f"{output}/result.json")["bytes"] > 0
    assert invoke("watch", output).output.startswith("status")


@pytest.mark.parametrize("has_new_key", [False, True], ids=["today", "with a new key"])
@pytest.mark.parametrize(("release", "name"), DAEMONS)
def test_state_and_history_go_on_also_after_a_key_with_a_default_is_added(
    folder, monkeypatch, name, has_new_key
):
    def restart():
        launch = load_launch(f"daemons/{name}/launch.toml")
        Checkpointer(store, AgentConfig.of(launch, 0), SimpleNamespace(now=float)).save()
        now = json.loads(store.content)
        assert now["format"] == 3
        assert {key: now[key] for key in kept} == {key: then[key] for key in kept}
        History(history).begin(launch.common_settings, "", launch.document)
        assert History(history).read(BEGINNING)[0] == events
        assert read(history / "run")["settings"] == now["settings"]
        return launch

    def add_key(key):
        kind = load_launch(f"daemons/{name}/launch.toml").workload.kind
        fields = {"__annotations__": {key: int}, key: 7, "__module__": "agentd.workloads"}
        place = WORKLOADS.places[kind].replace(":", ".")
        monkeypatch.setattr(place, type(kind, (WORKLOADS[kind],), fields))

    history = folder / f"daemons/{name}/a/a.history"
    store = MemoryStore(history.with_name("a.state.json").read_bytes())
    then, events = json.loads(store.content), next(history.glob("*.jsonl")).read_bytes()
    kept = "holding", "learned", "step", "position", "view"
    assert bool(then["position"]) == ("robots" in name)
    if has_new_key:
        add_key("before_the_migration")
    restart()
    add_key("after_the_migration")
    assert restart().common_settings.values["workload.after_the_migration"] == "7"


@pytest.mark.parametrize("release", ["0.2.0"])
@pytest.mark.parametrize(
    ("change", "position"),
    [
        ("run.rate=3", [6, 4]),
        ("protocol.variant=printed", [6, 4]),
        ("workload.radius=2", None),
        ("seed=2", None),
    ],
)
def test_a_robot_that_is_upgraded_and_changed_at_once_stays_unless_its_mission_changes(
    folder, change, position
):
    launch = load_launch("daemons/robots/launch.toml", [change])
    store = MemoryStore(Path("daemons/robots/a/a.state.json").read_bytes())
    Checkpointer(store, AgentConfig.of(launch, 0), SimpleNamespace(now=float)).save()
    assert json.loads(store.content)["position"] == position


@pytest.mark.parametrize("release", ["0.2.0"])
def test_the_operators_ledger_and_overrides_are_read(folder):
    launch = load_deployed("rack/launch.toml", [])
    ledger = latest_ledger(launch, hosts_of(launch.topology), {})
    assert json.loads(ledger.as_text()) == read("rack/.agentd-ledger")
    assert (launch.constraint.k, ledger.rosters[0].terms) == (2, HoldingRules.of(launch))


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize(("release", "name"), [x for x in DAEMONS if x[1] in ("caches", "robots")])
def test_daemons_go_on_from_their_keys_state_and_history(folder, stack, name):
    folder /= f"daemons/{name}"
    launch, keys = folder / "launch.toml", {one: one.read_text() for one in folder.glob("keys/*")}
    agents = {one: {"address": f"127.0.0.1:{processes.reserve_port(stack)}"} for one in "ab"}
    agents["a"]["neighbours"] = ["b"]
    write_toml(folder / "pair.toml", {"agents": agents})
    states = {one: read(folder / one / f"{one}.state.json") for one in agents}
    (history,) = folder.glob("a/a.history/*.jsonl")
    clocks = {json.loads(line)["clock"] for line in history.read_text().split()}

    invoke("keys", launch)
    assert {one: one.read_text() for one in keys} == keys
    daemons = {one: processes.Served(launch, one, "--out", folder / one) for one in agents}
    for daemon in daemons.values():
        stack.callback(daemon.close)
    for one, daemon in daemons.items():
        daemon.expect("start", starts=2)
        assert daemon.expect("hold")["elements"] == states[one]["holding"]
        daemon.expect("decide")
    processes.agentd("collect", launch, "--out", folder / "all")
    collected = processes.read_output(folder / "all")
    assert (collected.result["status"], collected.result["violations"]) == ("ok", [])
    assert clocks <= {event["clock"] for event in collected.events}

    assert processes.agentd("stop", launch).returncode == 0
    for one, daemon in daemons.items():
        assert daemon.finish()[0] == 0
        then, now = states[one], read(folder / one / f"{one}.state.json")
        assert set(then["learned"]) <= set(now["learned"])
        assert (now["step"], now["position"]) == (then["step"], then["position"])


@pytest.mark.long
@each_release
@pytest.mark.processes
def test_a_sweep_goes_on_from_its_folder(folder):
    def values():
        with Path("sweep/runs.csv").open() as file:
            return {(r["constraint.k"], r["seed"]): r["value"] for r in csv.DictReader(file)}

    before, ledger = values(), Path("sweep/ledger.jsonl").read_text()
    sweep = Path("sweep/sweep.toml")
    sweep.write_text(sweep.read_text().replace("seeds = 2", "seeds = 3"))
    assert processes.agentd("sweep", sweep, "--out", "sweep").returncode == 0
    assert (len(before), len(values())) == (4, 6)
    assert before.items() <= values().items()
    assert Path("sweep/ledger.jsonl").read_text().startswith(ledger)
