"""Where a sweep's runs are made, and what is refused before the first."""

import pytest

from agentd.errors import InputError
from agentd.sweep.folders import claim, folder_of, is_overwritten
from agentd.sweep.plan import load_plan
from agentd.testbed.host.tc import kernel_modules
from tests.commands import invoke
from tests.processes import agentd
from tests.support import document, write_toml
from tests.testbed.rack import needs_root

LOSS = {"kind": "loss", "via": "tc", "probability": 0.1}


def write_sweep(folder, more=(), **settings):
    return write_toml(folder / "s.toml", {"launch": document(**settings), "seeds": 1, **dict(more)})


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--real", "faults through tc need"),
        ("--testbed", "it has no address on another machine"),
        ("--testbed --netns", "--netns: it does not go with --testbed"),
        ("--testbed --jobs 2", "hosts carry one run at a time"),
        ("--netns --dask x", "namespaces are made on this machine"),
        ("--netns --wheels x", "they are for hosts"),
    ],
)
def test_what_cannot_work_is_refused_before_the_first_run(tmp_path, monkeypatch, flags, complaint):
    monkeypatch.setattr("agentd.cli.sweep.signal.signal", lambda *_: None)
    with pytest.raises(InputError, match=complaint):
        invoke("sweep", write_sweep(tmp_path, fault=[LOSS]), "--out", tmp_path, *flags.split())
    assert not (tmp_path / "runs").exists()


@needs_root
@pytest.mark.processes
def test_a_fault_that_the_kernel_lacks_is_refused_before_the_first_run(tmp_path):
    if "sch_netem" in kernel_modules():
        pytest.skip("this kernel has every kind")
    series = {"a": {"seed": 1}, "b": {"fault": [{"kind": "delay", "via": "tc", "ms": 5}]}}
    done = agentd("sweep", write_sweep(tmp_path, {"series": series}), "--netns", "--out", tmp_path)
    assert (done.returncode, "lacks sch_netem" in done.stderr) == (2, True)
    assert not (tmp_path / "runs").exists()


@pytest.mark.long
@pytest.mark.processes
def test_real_says_that_it_leaves_the_hosts_out(tmp_path):
    hosts = write_toml(tmp_path / "t.toml", {"agents": {"a": {"address": "a.invalid:7400"}}})
    done = agentd("sweep", write_sweep(tmp_path, topology=str(hosts)), "--real", "--out", tmp_path)
    assert (done.returncode, "not on the topology's hosts" in done.stdout) == (0, True)


def test_each_world_has_its_own_runs_and_an_online_run_on_hosts_has_an_end(tmp_path):
    sweep = str(write_sweep(tmp_path, protocol="trial"))
    runs = [load_plan(sweep, [], world).runs[0] for world in ("sim", "real", "netns", "testbed")]
    assert len({run.key for run in runs}) == 4
    assert runs[-1].job.document["run"] == {"duration": 60}


def test_folders_are_distinct_stay_inside_and_know_whose_they_are(tmp_path):
    series = {name: {} for name in ("../x", "a,b", "a", "y" * 300, "y" * 301)}
    sweep = str(write_sweep(tmp_path, {"series": series}))
    runs, others = (load_plan(sweep, [f"constraint.k={k}"], "netns").runs for k in (1, 2))
    for run in runs:
        (claim(run, tmp_path) / "result.json").touch()
    assert len(list((tmp_path / "runs").iterdir())) == len(series)
    assert folder_of(runs[2], tmp_path).name == "a,seed=1"
    assert (is_overwritten(runs[0], tmp_path), is_overwritten(others[0], tmp_path)) == (False, True)
