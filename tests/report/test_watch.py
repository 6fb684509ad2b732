import io
import subprocess

import pytest
from rich.console import Console

from agentd.cli.console import printable
from agentd.config.loading import load_launch
from agentd.errors import InputError
from agentd.report.sources import FolderSource, RackSource
from agentd.report.terminal import NOTHING, line, screen
from agentd.report.web import serving
from agentd.results.running import LIVE_FILE, initial_result, recording_live
from agentd.results.tracker import RunTracker
from tests.commands import invoke
from tests.processes import AGENTD, agentd, wait_for
from tests.support import document, load, recording_of, sim, typed


def shown_by(recording):
    console = Console(file=io.StringIO(), width=100)
    console.print(screen(recording, printable))
    return console.file.getvalue()


@pytest.mark.long
@pytest.mark.processes
def test_a_finished_run_is_summarised_and_leaves_no_live_file(tmp_path):
    summary = agentd("sim", "facility", "--out", tmp_path).stdout
    assert not (tmp_path / LIVE_FILE).exists()
    done = agentd("watch", tmp_path)
    assert (done.returncode, done.stdout) == (0, summary)


@pytest.mark.processes
def test_a_launcher_that_is_killed_is_not_watched_for_ever(tmp_path, stack):
    arguments = ["sim", "caching", "--set", "run.duration=1e6", "--out", tmp_path]
    launcher = stack.enter_context(subprocess.Popen([*AGENTD, *arguments]))
    stack.callback(launcher.kill)
    source = FolderSource(tmp_path)
    wait_for(lambda: (recording := source()) and recording.replay.points, "a reading")
    assert not source().is_over

    launcher.kill()
    launcher.wait()
    assert source().result["reason"] == "the launcher ended with no result"


@pytest.mark.long
@pytest.mark.processes
def test_a_deployment_shows_what_is_held_and_who_does_not_answer(testbed):
    testbed.write(run={"failure_timeout": 1, "join_timeout": 1})
    assert agentd("keys", testbed.launch).returncode == 0
    daemons = [testbed.serve(name) for name in "ab"]
    source = RackSource(load_launch(str(testbed.launch)))

    def settled():
        recording = source()
        return len(recording.moments[-1].held) == 3 and recording

    recording = wait_for(settled, "a selection")
    assert recording.moments[-1].down == {"c"}
    assert sorted(recording.moments[-1].held) == sorted(recording.moments[-1].decision)
    assert recording.traffic.messages["a", "b"] > 0

    for daemon in daemons:
        daemon.process.kill()
    wait_for(lambda: "held: nothing; down: a, b, c" in line(source()), "the leases to lapse")


def test_a_lease_lapses_on_the_screen_though_no_event_tells_of_it(tmp_path):
    launch, source = load(document("ring:2")), FolderSource(tmp_path)
    tracker = RunTracker(launch.topology.names, print)
    tracker.epoch = 0
    events = [{"t": 0, "agent": "0", "event": "hold", "elements": ["s1"], "expires": 0.2}]
    with recording_live(tmp_path, initial_result(launch, "run"), tracker, typed(events)):
        wait_for(lambda: (recording := source()) and "held: s1" in line(recording), "the hold")
        recording = wait_for(lambda: source().end > 0.3 and source(), "time to pass")
    assert "held: nothing" in line(recording)
    assert "█" in shown_by(recording).partition(NOTHING)[0]
    assert NOTHING * 10 in shown_by(recording)


def test_the_screen_shows_the_state_and_keeps_markup_and_escapes_as_text():
    run = sim("ring:3", fault=[{"kind": "kill", "agents": [2], "at": 0.5}])
    warning = {"t": 1, "agent": "0", "event": "warning", "message": "[red]\x1b[2J"}
    detour = {"t": 1, "agent": "0", "event": "detour", "neighbour": "1", "via": ["[b]\x07"]}
    recording = recording_of(run.result, [*run.events, warning, detour])
    shown = shown_by(recording)
    assert "detours  0 → [b]\\x07 → 1" in shown
    assert "; detours: 0 → " in line(recording)
    assert "✕ down: 1" in shown
    assert all(element in shown for element in run.result["selection"])
    assert "[red]\\x1b[2J" in shown


def test_the_page_is_served_on_the_port_asked_for_and_on_loopback_alone(testbed):
    with serving(port := testbed.free_port()) as page:
        assert page.socket.getsockname() == ("127.0.0.1", port)
        with pytest.raises(InputError, match=f"--port {port}"), serving(port):
            pass


def test_into_a_pipe_there_is_a_line_for_each_change_and_then_the_summary(tmp_path, monkeypatch):
    run = sim("ring:2")
    going = run.result | {"status": "running"}
    recordings = [None, *(recording_of(going, run.events) for _ in range(2)), recording_of(*run)]
    monkeypatch.setattr("agentd.cli.watch._changes", lambda _: recordings)
    waiting, change, status, *_ = invoke("watch", tmp_path).stdout.splitlines()
    assert (waiting, status.split()[:2]) == ("waiting for a run", ["status", "ok:"])
    assert all(element in change for element in run.result["selection"])
