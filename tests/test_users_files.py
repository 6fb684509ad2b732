"""No command replaces or deletes a file that agentd did not write, or one that the launch reads."""

import contextlib
import functools
import itertools
import json
import shutil
import signal
from pathlib import Path

import pytest

import agentd
from agentd.config.loading import load_launch
from agentd.daemon import recorder
from agentd.errors import InputError
from agentd.events import StartEvent
from agentd.report import publish
from agentd.results.folder import claimed
from agentd.results.output import write_output
from agentd.sweep.folders import claim
from agentd.sweep.plan import load_plan
from agentd.testbed.deployed import remember
from agentd.testbed.ledger import Ledger, keep_copy
from tests import processes, sensors
from tests.commands import invoke
from tests.support import DATA, REPOSITORY, document, needs_data, typed, write_toml

OWN_FILES = b"my notes\n", b'{"format": 1, "mine": true}\n', b"time,day,km\n1,5,9\n"
RELEASED = REPOSITORY / "tests/released/0.2.0"


@pytest.fixture(autouse=True)
def _in_this_process(in_a_folder):
    """Commands run here, since there are hundreds. They must not keep the signals."""
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    handlers = {number: signal.getsignal(number) for number in numbers}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


def contents(folder="."):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def written_by(command, folder="out"):
    """The names of the files that it writes there, which is then empty again."""
    command()
    names = sorted(contents(folder))
    shutil.rmtree(folder)
    return names


def assert_spared(command, names, planted=OWN_FILES):
    """Each name in turn is the user's. The command must refuse, and change nothing."""
    for name, content in itertools.product(names, planted):
        (path := Path("out", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        with pytest.raises(InputError, match=path.name):
            command()
        assert {x: text for x, text in contents("out").items() if text} == {name: content}
        shutil.rmtree("out")


def replay(topology="path:2", **more):
    """A launch that writes all that a run can: its sensors sleep, and are estimated."""
    workload = sensors.write_own(Path.cwd(), sensors.field(1, 12, 2))
    workload |= {"replay": True, "warmup": 3, "speedup": 2400}
    return write_toml(Path("launch.toml"), document(topology, "greedy", workload, 1, **more))


def sweep_file(launch=None, **keys):
    keys = {"launch": launch or document("ring:1", "trial", run={"duration": 1}), "seeds": 1} | keys
    return write_toml(Path("sweep.toml"), keys)


@pytest.mark.parametrize("command", ["sim", "run", "collect", agentd.simulate, agentd.run])
def test_a_run_spares_a_file_under_each_of_its_names(command):
    launch = replay()
    names = [*written_by(lambda: agentd.simulate(launch, out="out")), "running.jsonl"]
    assert len(names) == 5
    if callable(command):
        assert_spared(lambda: command(launch, out="out"), names)
    else:
        assert_spared(lambda: invoke(command, launch, "--out", "out"), names)


@pytest.mark.long
@pytest.mark.processes
def test_a_daemon_spares_a_file_under_each_of_its_names(stack):
    def serve(*more):
        invoke("serve", launch, "--id=0", "--once", "--out=out", *more)

    def twice():
        serve("--set=seed=2")
        Path("out/0.history/over").touch()
        serve("--set=constraint.k=0")
        shutil.rmtree("out/earlier-1")

    address = f"127.0.0.1:{processes.reserve_port(stack)}"
    write_toml(Path("one.toml"), {"agents": {"0": {"address": address}}})
    launch = replay("one.toml", run={"on_change": ["true"]})
    names = [x for x in written_by(twice) if not Path(x).stem.isdecimal() or x == "0.lock"]
    assert {"0.estimates.json", "0.told.json", "0.history.previous/run", "0.lock"} <= {*names}
    tolerated = "0.lock", "0.state.json.aside-1", "0.history/7.jsonl", "0.history.previous/notes"
    names += ["events.1.jsonl", "0.keep.json", "0.history", *tolerated[1:]]
    assert_spared(serve, [x for x in names if x not in (*tolerated, "0.state.json")])
    assert_spared(serve, ["0.state.json"], planted=OWN_FILES[1:2])

    for name in tolerated:
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_text("my notes")
    Path("out/0.state.json").write_text("my notes")  # It passes for torn, and is renamed.
    twice()
    assert {contents("out")[x] for x in (*tolerated, "0.state.json.aside-2")} == {b"my notes"}


@pytest.mark.long
def test_a_report_spares_a_file_under_each_of_its_names(monkeypatch):
    def remembered(function):
        results = []
        return lambda *args: (results or results.append(function(*args)) or results)[0]

    agentd.simulate(replay(), out="a")
    agentd.simulate(replay(), {"seed": 2}, out="b")
    exports = [f"--export={kind}" for kind in ("png", "svg", "pdf", "csv")]
    for folders, count in ((["a"], 23), (["a", "b"], 6)):
        report = functools.partial(invoke, "report", *folders, *exports, "--out=out")
        with monkeypatch.context() as patch:  # Drawing takes seconds, and comes out the same.
            for name in ("page", "comparison_page", "_exported"):
                patch.setattr(publish, name, remembered(getattr(publish, name)))
            report()
            names = written_by(report)  # The second time, it must know its own files.
            assert len(names) == count
            assert_spared(report, names)


@pytest.mark.long
@pytest.mark.processes
def test_a_sweep_spares_a_file_under_each_of_its_names():
    sweep = functools.partial(invoke, "sweep", sweep_file(), "--out=out", "--jobs=1")
    sweep()
    names = written_by(sweep)
    assert len(names) == 8
    assert_spared(sweep, names)
    (run,) = load_plan("sweep.toml", [], "testbed").runs
    names = [
        f"runs/seed=1/{name}" for name in ("key", "result.json", "events.jsonl", "repeat.toml")
    ]
    assert_spared(lambda: claim(run, Path("out")), names)


def test_the_small_commands_spare_a_file_under_each_of_their_names():
    launch = write_toml(Path("launch.toml"), document("ring:1"))
    for words, tolerated in (
        (["init", "out/launch.toml", "--from=matroid"], ()),
        (["topology", "make", "ring:3", "-o", "out/ring.toml"], ()),
        (["keys", launch, "--out=out"], (".gitignore",)),
    ):
        Path("out").mkdir()
        names = written_by(command := functools.partial(invoke, *words))
        for name in names:
            Path("out").mkdir()
            Path("out", name).write_text("my notes")
            with contextlib.nullcontext() if name in tolerated else pytest.raises(InputError):
                command()
            assert Path("out", name).read_text() == "my notes"
            shutil.rmtree("out")

    invoke("keys", launch)
    Path("keys/0.secret").write_text("my notes")
    with pytest.raises(InputError, match=r"0\.secret"):
        invoke("keys", launch, "--rotate=0")
    assert Path("keys/0.secret").read_text() == "my notes"


@pytest.mark.parametrize("is_removed", [False, True])
def test_deploy_and_stop_spare_a_file_under_the_names_of_their_records(is_removed):
    launch = load_launch(str(write_toml(Path("launch.toml"), document())))
    remember(launch.path, ["seed=2"])
    keep_copy(launch, Ledger())
    names = list(contents(".agentd"))
    assert len(names) == 2
    for name in names:
        Path(".agentd", name).write_text("my notes")
    with contextlib.nullcontext() if is_removed else pytest.raises(FileExistsError):
        remember(launch.path, [] if is_removed else ["seed=3"])
    keep_copy(launch, None if is_removed else Ledger())
    assert contents(".agentd") == dict.fromkeys(names, b"my notes")


@pytest.mark.parametrize("command", ["run", "serve --id=0"])
def test_a_holding_file_takes_the_place_of_no_file_of_the_users(command):
    Path("mine.json").write_text('{"elements": ["mine"]}')
    caches = {"kind": "caching", "requests": "{agent}.log", "follow": True}
    launch = write_toml(Path("launch.toml"), document("ring:1", "local", caches, None))
    for name, why in (("mine.json", "cannot tell that it wrote"), ("0.log", "the launch reads")):
        with pytest.raises(InputError, match=rf"{why}.*run\.holding_file"):
            invoke(*command.split(), launch, f"--set=run.holding_file={name}")
    assert contents().keys() == {"launch.toml", "mine.json"}


def test_an_input_is_spared_even_if_agentd_wrote_it_or_it_is_linked_or_yet_to_come():
    agentd.simulate(replay(), out="out")
    Path("link.csv").symlink_to("out/estimates.csv")
    before = contents("out")
    with (
        pytest.raises(InputError, match=r"estimates\.csv: the launch reads this file"),
        claimed(Path("out"), ["result.json"], [Path("link.csv")]),
    ):
        pass
    assert contents("out") == before

    logs = {"kind": "caching", "requests": "{agent}/events.jsonl", "follow": True}
    with pytest.raises(InputError, match=r"events\.jsonl: the launch reads this file"):
        agentd.simulate(document("ring:2", "local", logs, None), out="1")
    sweep = sweep_file(document("ring:2", "local", logs | {"requests": "{agent}/runs.csv"}, None))
    with pytest.raises(InputError, match=r"runs\.csv: the launch reads this file"):
        invoke("sweep", sweep, "--out=1")


def test_a_file_that_comes_while_the_run_goes_on_is_spared():
    result = agentd.simulate(document("ring:1"))
    Path("events.jsonl").write_text("my notes")
    with pytest.raises(InputError, match=r"events\.jsonl"):
        write_output(Path(), result.data, typed(result.events))
    assert contents() == {"events.jsonl": b"my notes"}


def test_an_earlier_run_moves_whole_with_its_report_and_the_users_files_stay(caplog):
    shutil.copytree(RELEASED / "output/reported", "out")
    earlier = contents("out")
    mine = {"estimates.csv": b"mine", "figures/paper.pdf": earlier["figures/value.pdf"]}
    for name, content in mine.items():
        Path("out", name).write_bytes(content)
    results = [agentd.simulate(document("ring:1", k=k), out="out") for k in (1, 2)]
    assert contents("out/earlier-1") == earlier
    assert contents("out").items() >= mine.items()
    assert not Path("out/report.html").exists()
    for result, folder in zip(results, ("out/earlier-2", "out"), strict=True):
        assert processes.read_output(Path(folder)).events == result.events
    assert caplog.messages == [f"moved the earlier run to out/earlier-{n}" for n in (1, 2)]


def test_a_folder_has_one_run_at_a_time_and_a_refused_one_changes_nothing():
    agentd.simulate(document("ring:1"), out="out")
    before = contents("out")
    with claimed(Path("out"), [], []), pytest.raises(InputError, match="another run"):
        agentd.simulate(document("ring:1"), out="out")
    tc = [{"kind": "loss", "probability": 0.1, "via": "tc"}]
    launch = write_toml(Path("launch.toml"), document("ring:2", fault=tc))
    for command in ("sim", "run"):
        with pytest.raises(InputError, match="tc"):
            invoke(command, launch, "--out=out")
    assert contents("out") == before


def test_figures_of_an_earlier_release_are_moved_and_never_replaced():
    shutil.copytree(RELEASED / "output/reported", "out")
    before = contents("out")
    invoke("report", "out", "--export=svg")
    assert contents("out/earlier-1") == {x: before[x] for x in before if x.endswith(".svg")}


@pytest.mark.processes
def test_a_sweep_keeps_the_tables_of_runs_that_it_no_longer_has():
    def sweep(limits):
        sweep_file(document("ring:1"), grid={"constraint.k": limits})
        invoke("sweep", "sweep.toml", "--out=out", "--jobs=1")
        return contents("out")

    shutil.copytree(RELEASED / "sweep", "out")
    released, first = contents("out"), sweep([1, 2])
    assert contents("out/earlier-1").items() < released.items()
    assert len(contents("out/earlier-1")) == 5
    sweep([1])
    assert contents("out/earlier-2")["runs.csv"] == first["runs.csv"]
    assert "earlier-3/runs.csv" not in sweep([1, 2])


def test_a_daemon_deletes_only_the_oldest_of_its_own_starts_under_the_same_settings(monkeypatch):
    def start(k=1, is_endless=True):
        setup = recorder.Setup.of(load_launch(str(launch), [f"constraint.k={k}"]), "serve")
        daemon = recorder.Recorder(setup, "0", Path("out"), 0, is_endless)
        daemon.record(StartEvent(1, agent="0"))
        daemon.close("terminated")
        return sorted(int(path.name.partition("-")[2]) for path in Path("out").glob("earlier-*"))

    monkeypatch.setattr(recorder, "MOST_RESTARTS", 2)
    monkeypatch.setattr(recorder, "log_event", lambda _: None)
    launch = write_toml(Path("launch.toml"), document("ring:1"))
    agentd.simulate(launch, {"constraint.k": 1}, out="out")
    start(k=2), start(), start()
    Path("out/earlier-3/notes.txt").write_text("mine")
    start(), start()
    assert start() == [1, 2, 3, 5, 6]
    assert start(is_endless=False) == [1, 2, 3, 5, 6, 7]
    monkeypatch.setattr(
        recorder, "MOST_RESTART_BYTES", len(b"".join(contents("out/earlier-7").values())) + 99
    )
    assert start() == [1, 2, 3, 8]


@pytest.mark.long
@needs_data
@pytest.mark.processes
def test_two_runs_of_real_processes_into_one_folder_leave_both_results():
    workload = {"kind": "sensing", "readings": str(DATA / "sensors/intel_temperature.csv")}
    launch = write_toml(Path("launch.toml"), document("ring:2", workload=workload))
    for k in (2, 3):
        done = processes.agentd("run", launch, "--out=out", "--json", f"--set=constraint.k={k}")
    assert (done.returncode, done.stderr) == (0, "moved the earlier run to out/earlier-1\n")
    first, second = (processes.read_output(Path(x)).result for x in ("out/earlier-1", "out"))
    assert [len(first["selection"]), second] == [2, json.loads(done.stdout)]
