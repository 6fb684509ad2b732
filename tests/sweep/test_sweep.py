import csv
import platform
import re
import signal
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from matplotlib.figure import Figure
from scipy import stats

import agentd
from agentd.config.bundled import bundled
from agentd.errors import InputError
from agentd.sweep import chart
from agentd.sweep.estimates import estimate
from agentd.sweep.ledger import LEDGER_FILE, open_ledger
from agentd.sweep.measure import Outcome, measure
from agentd.sweep.plan import load_plan
from agentd.sweep.workers import dask_workers, run_jobs
from tests.commands import invoke
from tests.processes import AGENTD, is_running, reserve_port, wait_for
from tests.processes import agentd as command
from tests.support import document, write_benefits, write_toml


def write_sweep(folder, **changes):
    content = {"format": 1, "launch": document("ring:2"), "seeds": 2}
    return str(write_toml(folder / "sweep.toml", content | changes))


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.long
@pytest.mark.processes
def test_each_row_is_the_run_that_its_labels_name(tmp_path):
    series = {"$plain{$": {}, "=polished": {"protocol": {"polish": True}}}
    sweep = write_sweep(tmp_path, grid={"constraint.k": [1, 4]}, series=series)
    done = command("sweep", sweep, "--out", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")

    runs = rows(tmp_path / "runs.csv")
    assert len({(row["series"], row["constraint.k"], row["seed"]) for row in runs}) == 8
    for row in runs:
        protocol = {"name": "greedy", "polish": row["series"] == "'=polished"}
        launch = document("ring:2", protocol, k=int(row["constraint.k"]), seed=int(row["seed"]))
        result = agentd.simulate(launch).data
        assert (float(row["value"]), int(row["bytes"])) == (result["value"], result["bytes"])
        assert all(float(row[key]) == result[key] for key in ("held_value", "held_share"))
    mean = float(rows(tmp_path / "means.csv")[0]["mean"])
    assert mean == (float(runs[0]["value"]) + float(runs[1]["value"])) / 2
    assert "$plain{$" in (tmp_path / "plot.svg").read_text()


@pytest.mark.long
@pytest.mark.processes
def test_an_interrupted_sweep_stops_its_workers_and_resumes(tmp_path, stack):
    launch = document("ring:2", "trial")
    sweep = write_sweep(tmp_path, launch=launch, seeds=1, grid={"run.duration": [1, 1e6]})
    process = subprocess.Popen([*AGENTD, "sweep", sweep, "--out", tmp_path, "--jobs", "1"])
    stack.enter_context(process)
    stack.callback(process.kill)
    ledger = tmp_path / LEDGER_FILE
    wait_for(lambda: ledger.exists() and ledger.read_bytes().count(b"\n") == 2, "the first run")
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    wait_for(lambda: not any(map(is_running, workers)), "the workers to end")

    ledger.write_bytes(ledger.read_bytes() + b'["torn by a crash", {"sta')
    plot = [{"x": "tick", "baselines": ["random"]}]
    write_sweep(tmp_path, launch=launch, seeds=1, grid={"run.duration": [1, 2]}, plot=plot)
    done = command("sweep", sweep, "--out", tmp_path)
    assert "2, of which 1 are still to make" in done.stdout
    assert [row["status"] for row in rows(tmp_path / "runs.csv")] == ["ok", "ok"]
    with open_ledger(tmp_path) as kept:
        assert len(kept.tries) == 2


def test_edited_data_or_another_world_is_another_run(tmp_path):
    def keys(benefits, world="sim"):
        workload = write_benefits(tmp_path / "benefit.csv", benefits)
        sweep = write_sweep(tmp_path, launch=document("ring:2", workload=workload, k=1))
        return {run.key for run in load_plan(sweep, [], world).runs}

    assert keys([[1, 2]]) == keys([[1, 2]])
    assert len(keys([[1, 2]]) | keys([[1, 3]]) | keys([[1, 2]], world="real")) == 6


def test_a_failed_run_is_tried_again_and_a_folder_has_one_writer(tmp_path):
    with open_ledger(tmp_path) as ledger:
        ledger.add("a", Outcome("timeout"))
        ledger.add("b", Outcome("ok"))
        with pytest.raises(InputError, match="another run or sweep"), open_ledger(tmp_path):
            pass
    with open_ledger(tmp_path) as ledger:
        assert list(ledger.tries) == ["b"]


@pytest.mark.processes
def test_real_processes_find_what_the_simulator_does(tmp_path):
    real, simulated = (
        measure(load_plan(write_sweep(tmp_path), [], world).runs[0].job).numbers
        for world in ("real", "sim")
    )
    assert real["value"] == simulated["value"]
    assert real["startup_seconds"] != simulated["startup_seconds"]


@pytest.mark.processes
def test_a_dask_cluster_gives_the_same_outcomes(tmp_path):
    jobs = {run.key: run.job for run in load_plan(write_sweep(tmp_path), [], "sim").runs}
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, dask_workers(cluster.scheduler_address, print) as workers:
        outcomes = dict(run_jobs(jobs, *workers))
    assert outcomes == {key: measure(job) for key, job in jobs.items()}
    assert all(outcome.is_finished for outcome in outcomes.values())


@pytest.mark.long
@pytest.mark.processes
def test_a_dask_cluster_with_no_workers_is_named_and_one_that_dies_ends_the_sweep(tmp_path, stack):
    port = reserve_port(stack)
    where = [
        "--host=127.0.0.1",
        f"--port={port}",
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
    ]
    dask = [sys.executable, "-m", "distributed.cli.dask_scheduler", *where]
    scheduler = stack.enter_context(subprocess.Popen(dask, stderr=subprocess.DEVNULL))
    stack.callback(scheduler.kill)
    words = "sweep", write_sweep(tmp_path), "--out", tmp_path, "--dask", f"tcp://127.0.0.1:{port}"
    sweep = stack.enter_context(
        subprocess.Popen([*AGENTD, *words], stderr=subprocess.PIPE, text=True)
    )
    stack.callback(sweep.kill)
    assert "waiting for workers" in sweep.stderr.readline()
    scheduler.kill()
    said = sweep.stderr.read()
    assert (sweep.wait(), "no longer answers" in said, "Traceback" in said) == (1, True, False)
    assert [row["status"] for row in rows(tmp_path / "runs.csv")] == ["failed"] * 2


@pytest.mark.processes
def test_repeats_keep_the_instance_and_vary_the_network_and_bars_can_be_deviations(tmp_path):
    launch = document("ring:3", fault=[{"kind": "loss", "probability": 0.2}])
    plot = [{"y": "bytes", "bars": "sd"}, {"y": "bytes"}]
    sweep = write_sweep(tmp_path, launch=launch, repeats=3, retries=1, plot=plot)
    assert "only --testbed uses retries" in invoke("sweep", sweep, "--out", tmp_path).stdout
    runs = rows(tmp_path / "runs.csv")
    assert [(x["seed"], x["repeat"], x["command"]) for x in runs] == [
        (seed, repeat, "sim") for seed in "12" for repeat in "123"
    ]
    assert len({row["value"] for row in runs[:3]}) == 1 < len({row["bytes"] for row in runs[:3]})
    sizes = np.array([float(row["bytes"]) for row in runs])
    deviation, interval = (
        [float(x[k]) for k in ("low", "high")] for x in rows(tmp_path / "means.csv")
    )
    assert deviation == pytest.approx(sizes.mean() + np.array([-1, 1]) * sizes.std(ddof=1))
    by_seed = sizes.reshape(2, 3).mean(axis=1)
    assert interval == pytest.approx(stats.ttest_1samp(by_seed, 0).confidence_interval())
    assert "standard deviations" in (tmp_path / "plot.svg").read_text()


def test_a_disturbed_run_keeps_its_row_is_in_no_mean_and_is_made_again(tmp_path, monkeypatch):
    def make(_, job):
        seed = job.document["seed"]
        tried.append(seed)
        if seed == 3 or (seed == 1 and tried.count(1) == 1):
            return Outcome("disturbed", None, {"value": 0}, disturbed=["a died"])
        return Outcome("ok", None, {"value": seed})

    tried, out = [], tmp_path / "out"
    monkeypatch.setattr("agentd.sweep.testbed.Testbed.make", make)
    monkeypatch.setattr("agentd.sweep.testbed.Testbed.prepared", lambda *_: nullcontext())
    monkeypatch.setattr("agentd.sweep.folders.is_overwritten", lambda *_: False)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    done = invoke("sweep", write_sweep(tmp_path, seeds=3), "--testbed", "--out", out, status=1)
    assert tried == [1, 2, 3, 1, 3, 3]
    assert "1 of 3 runs failed or were disturbed, and are in no mean: a died" in done.stderr
    invoke("sweep", write_sweep(tmp_path, seeds=3, retries=0), "--testbed", "--out", out, status=1)
    assert [(row["seed"], row["status"], row["disturbed"]) for row in rows(out / "runs.csv")] == [
        ("1", "disturbed", "a died"),
        ("1", "ok", ""),
        ("2", "ok", ""),
        *[("3", "disturbed", "a died")] * 4,
    ]
    assert [(row["runs"], row["mean"]) for row in rows(out / "means.csv")] == [("2", "1.5")]


@pytest.mark.long
@pytest.mark.processes
def test_real_runs_have_their_costs_and_hosts_and_never_join_simulated_ones(tmp_path):
    sweep, out = write_sweep(tmp_path, seeds=1), tmp_path / "out"
    for flags in ([], ["--real"]):
        assert command("sweep", sweep, "--out", out, *flags).returncode == 0
    (real,), (simulated,) = rows(out / "runs.csv"), rows(out / "earlier-1/runs.csv")
    assert (real["command"], simulated["command"], "wire_bytes" in simulated) == (
        "run",
        "sim",
        False,
    )
    assert float(real["wire_bytes"]) > float(real["bytes"])
    assert float(real["cpu_seconds"]) > 0 < float(real["peak_rss_bytes"])
    made = tomllib.loads((out / "repeat.toml").read_text())["made"]
    assert made["hosts"][platform.node()]["python"] == platform.python_version()
    again = command("sweep", out / "repeat.toml", "--out", tmp_path / "again")
    assert "made by `agentd sweep --real`, and this is `agentd sweep`" in again.stdout


def test_the_interval_is_students():
    sample = [1.0, 2.0, 4.0, 9.0]
    assert estimate(0, list(enumerate(sample)))[3:] == pytest.approx(
        stats.ttest_1samp(sample, 0).confidence_interval()
    )
    assert estimate(0, [(1, 1.0)])[3:] == (None, None)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "format 2"),
        ({"seed": 3}, "Did you mean 'seeds'"),
        ({"grid": {"constraint.k": 3}}, "grid.constraint.k: 3 is not a list"),
        ({"grid": {"constraint.k": [1, -1]}}, "with constraint.k = -1: "),
        ({"grid": {"seed": [1, 2]}}, "Give their number as seeds"),
        ({"grid": {key: list(range(50)) for key in "abc"}}, "250,000 runs"),
        ({"series": {"a": {"seed": 1}}, "plot": [{"y": "valeu"}]}, "Did you mean 'value'"),
        ({"plot": [{"x": "constraint.k"}]}, "plot.1.x"),
        ({"launch": document(fault=[{"kind": "rate", "kbit": 9, "via": "tc"}])}, "--netns"),
        ({"launch": "absent.toml"}, "no such file"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_runs(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        load_plan(write_sweep(tmp_path, **change), [], "sim")


@pytest.mark.parametrize("name", bundled("launch/sweeps"))
def test_bundled_sweeps_are_valid_and_those_of_papers_set_printed_beside_repaired(name):
    runs = load_plan(name, [], "sim").runs
    variants = {run.job.document["protocol"].get("variant") for run in runs}
    assert variants == ({None} if name.startswith("radio") else {"printed", None})


@pytest.fixture
def sweep_here(tmp_path, monkeypatch):
    """The command with no workers, which draws nothing. Gives the runs that it made."""
    made = []

    def note(job):
        made.append(job.document)
        return measure(job)

    monkeypatch.setattr("agentd.cli.sweep.signal.signal", lambda *_: None)
    monkeypatch.setattr("agentd.sweep.workers.local_workers", lambda _: ThreadPoolExecutor(1))
    monkeypatch.setattr("agentd.sweep.workers.measure", note)
    monkeypatch.setattr("agentd.sweep.chart.write_chart", lambda *_: [])

    def sweep(*args, status=0, **changes):
        made.clear()
        path = write_sweep(tmp_path, **changes)
        return invoke("sweep", path, "--out", tmp_path, *args, status=status), list(made)

    return sweep


def test_a_run_that_times_out_keeps_its_row_is_in_no_mean_and_makes_the_status_1(
    sweep_here, tmp_path
):
    done, _ = sweep_here(grid={"run.timeout": [0.001, 60]}, status=1)
    assert re.search(r"2 of 4 runs failed.*run\.timeout", done.stderr)
    assert [row["status"] for row in rows(tmp_path / "runs.csv")] == ["timeout"] * 2 + ["ok"] * 2
    assert [(row["x"], row["runs"]) for row in rows(tmp_path / "means.csv")] == [("60", "2")]


def test_more_seeds_make_only_the_new_runs_and_another_plot_none(sweep_here):
    assert [run["seed"] for run in sweep_here(seeds=2)[1]] == [1, 2]
    assert [run["seed"] for run in sweep_here(seeds=3)[1]] == [3]
    assert sweep_here(seeds=3, plot=[{"y": "held_value", "log": "y"}])[1] == []


def test_the_columns_of_the_tables_and_fifty_points_for_an_online_run(sweep_here, tmp_path):
    launch = document("ring:2", "trial", run={"duration": 1})
    plot = [{"x": "constraint.k", "baselines": ["random"]}]
    grid = {"constraint.k": [2], "run.rate": [5]}
    sweep_here(launch=launch, seeds=1, grid=grid, series={"a": {}, "b": {"seed": 9}}, plot=plot)
    labels = ["series", "constraint.k", "run.rate", "seed"]

    run, _ = rows(tmp_path / "runs.csv")
    assert list(run)[:6] == [*labels, "status", "reason"]
    assert float(run["share_of_greedy"]) == float(run["value"]) / float(run["baselines.greedy"])
    held = float(run["held_value"]) / float(run["baselines.greedy"])
    assert float(run["held_share_of_greedy"]) == held
    curves = rows(tmp_path / "curves.csv")
    assert (list(curves[0]), len(curves)) == ([*labels, "clock", "time", "value"], 2 * 50)
    *_, random = rows(tmp_path / "means.csv")
    assert ",".join(random) == "measure,against,run.rate,series,x,runs,mean,low,high,bars"
    assert (random["runs"], random["mean"]) == ("1", run["baselines.random"])


def test_by_default_five_seeds_count_up_and_the_value_is_plotted_against_the_first_key(tmp_path):
    grid = {"constraint.k": [1], "run.rate": [5]}
    sweep = write_toml(tmp_path / "sweep.toml", {"launch": document(seed=7), "grid": grid})
    plan = load_plan(str(sweep), ["protocol.polish=true"], "sim")
    assert [run.job.document["seed"] for run in plan.runs] == [7, 8, 9, 10, 11]
    assert all(run.job.document["protocol"]["polish"] for run in plan.runs)
    assert [(plot.x, plot.y) for plot in plan.plots] == [("constraint.k", "value")]


def test_paths_are_relative_to_the_file_that_has_them(tmp_path):
    (tmp_path / "lab").mkdir()
    for name, best in (("b.csv", 1), ("lab/b.csv", 2)):
        write_benefits(tmp_path / name, [[best]])
    workload = {"kind": "facility", "benefit": "b.csv"}
    write_toml(tmp_path / "lab/launch.toml", document("ring:1", workload=workload))
    series = {"launch": {}, "sweep": {"workload.benefit": "b.csv"}}
    for launch in ("lab/launch.toml", "lab\\launch.toml"):
        plan = load_plan(write_sweep(tmp_path, launch=launch, seeds=1, series=series), [], "sim")
        assert [measure(run.job).numbers["value"] for run in plan.runs] == [2, 1]


def test_another_version_or_an_edited_file_of_a_protocol_is_another_run(tmp_path, monkeypatch):
    code = "import pathlib, agentd\nclass Mine(agentd.Protocol):\n    weights: pathlib.Path\n"
    (tmp_path / "mine.py").write_text(code)
    launch = document(protocol={"name": "mine.py:Mine", "weights": "w.txt"})

    def key(weights):
        (tmp_path / "w.txt").write_text(weights)
        return load_plan(write_sweep(tmp_path, launch=launch), [], "sim").runs[0].key

    first = key("1")
    assert key("2") != key("1") == first
    monkeypatch.setattr(agentd, "__version__", "99")
    assert key("1") != first


def test_only_the_first_12_panels_are_drawn(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(chart, "chart", lambda panels: drawn.extend(panels) or Figure((1, 1)))
    paths = chart.write_chart(tmp_path, range(13))
    assert drawn == list(range(12))
    assert sorted(path.name for path in paths) == ["plot.pdf", "plot.png", "plot.svg"]
