import io
import subprocess

import pytest
from rich.console import Console

from agentd.cli.console import harmless
from agentd.config.launch import load_launch
from agentd.director.roster import Roster
from agentd.errors import InputError
from agentd.report.live import LIVE_FILE, broadcast, opening
from agentd.report.story import Story
from agentd.watch.sources import Deployment, Folder
from agentd.watch.terminal import NOTHING, line, screen
from agentd.watch.web import serving
from tests.commands import invoke
from tests.processes import AGENTD, agentd, wait_for
from tests.support import document, load, sim


def shown_by(story):
    console = Console(file=io.StringIO(), width=100)
    console.print(screen(story, harmless))
    return console.file.getvalue()


def test_a_finished_run_is_summarised_and_leaves_no_live_file(tmp_path):
    summary = agentd("sim", "facility", "--out", tmp_path).stdout
    assert not (tmp_path / LIVE_FILE).exists()
    done = agentd("watch", tmp_path)
    assert (done.returncode, done.stdout) == (0, summary)


def test_a_launcher_that_is_killed_is_not_watched_for_ever(tmp_path, stack):
    arguments = ["sim", "caching", "--set", "run.duration=1e6", "--out", tmp_path]
    launcher = stack.enter_context(subprocess.Popen([*AGENTD, *arguments]))
    stack.callback(launcher.kill)
    source = Folder(tmp_path)
    wait_for(lambda: (story := source()) and story.replay.points, "a reading")
    assert not source().is_over

    launcher.kill()
    launcher.wait()
    assert source().result["reason"] == "the launcher ended with no result"


def test_a_deployment_shows_what_is_held_and_who_does_not_answer(testbed):
    testbed.write(run={"failure_timeout": 1, "join_timeout": 1})
    assert agentd("keys", testbed.launch).returncode == 0
    daemons = [testbed.serve(name) for name in "ab"]
    source = Deployment(load_launch(str(testbed.launch)))

    def settled():
        story = source()
        return len(story.frames[-1].held) == 3 and story

    story = wait_for(settled, "a selection")
    assert story.frames[-1].down == {"c"}
    assert sorted(story.frames[-1].held) == sorted(story.frames[-1].decision)
    assert story.traffic.messages["a", "b"] > 0

    for daemon in daemons:
        daemon.process.kill()
    wait_for(lambda: "held: nothing; down: a, b, c" in line(source()), "the leases to lapse")


def test_a_lease_lapses_on_the_screen_though_no_event_tells_of_it(tmp_path):
    launch, source = load(document("ring:2")), Folder(tmp_path)
    roster = Roster(launch.topology.names, print)
    roster.epoch = 0
    events = [{"t": 0, "agent": "0", "event": "hold", "elements": ["s1"], "expires": 0.2}]
    with broadcast(tmp_path, opening(launch, "run"), roster, events):
        wait_for(lambda: (story := source()) and "held: s1" in line(story), "the hold")
        story = wait_for(lambda: source().end > 0.3 and source(), "time to pass")
    assert "held: nothing" in line(story)
    assert "█" in shown_by(story).partition(NOTHING)[0]
    assert NOTHING * 10 in shown_by(story)


def test_the_screen_shows_the_state_and_keeps_markup_and_escapes_as_text():
    run = sim("ring:3", fault=[{"kind": "kill", "agents": [2], "at": 0.5}])
    warning = {"t": 1, "agent": "0", "event": "warning", "message": "[red]\x1b[2J"}
    detour = {"t": 1, "agent": "0", "event": "detour", "neighbour": "1", "via": ["[b]\x07"]}
    story = Story(run.result, [*run.events, warning, detour])
    shown = shown_by(story)
    assert "detours  0 → [b]\\x07 → 1" in shown
    assert "; detours: 0 → " in line(story)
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
    stories = [None, *(Story(going, run.events) for _ in range(2)), Story(*run)]
    monkeypatch.setattr("agentd.cli.looking._changes", lambda _: stories)
    waiting, change, status, *_ = invoke("watch", tmp_path).stdout.splitlines()
    assert (waiting, status.split()[:2]) == ("waiting for a run", ["status", "ok:"])
    assert all(element in change for element in run.result["selection"])
