"""What one process of an agent leaves to the next."""

import json
import shutil

import pytest

from agentd.daemon import folder as state_folder
from agentd.daemon.on_change import OnChange, ToldFile
from agentd.daemon.setpoint import Setpoint
from tests.processes import wait_for
from tests.support import RELEASED


@pytest.fixture
def tell(tmp_path, monkeypatch):
    """Starts a process, tells its command of these elements, and returns what that was given."""

    def tell(elements, state=None, dies=False):
        def run(command, message):
            calls.append(json.loads(message))
            if dies:
                shutil.copy(path, tmp_path / "at its death")

        calls, path = [], tmp_path / "told.json"
        monkeypatch.setattr(OnChange, "_run", run)
        file = ToldFile(path, None, is_routine=False)
        command = OnChange([], 30, tmp_path, "a", file, file.recall(state))
        command.deliver(Setpoint([*elements], None), is_last=True)
        if dies:
            shutil.copy(tmp_path / "at its death", path)
        (call,) = calls
        return "".join(call["added"]), "".join(call["removed"])

    return tell


def test_a_command_is_called_at_each_start_with_what_has_changed_since_the_last(tell):
    assert [tell(one) for one in ("ab", "ab", "bc")] == [("ab", ""), ("", ""), ("c", "a")]


def test_what_a_call_named_while_its_agent_died_is_named_again(tell):
    tell("ab")
    tell("bc", dies=True)
    assert tell("abd") == ("ad", "c")
    assert tell("abd") == ("", "")


def test_a_command_of_0_1_0_was_told_what_its_state_holds(tell):
    state = (RELEASED / "daemons/caches/a/a.state.json").read_bytes()
    assert tell(["c1/f2", "c1/f8", "c1/f0"], state) == ("c1/f0", "c1/f9")


def test_promises_count_for_one_start_in_the_boot_that_they_were_made_in(tmp_path, monkeypatch):
    state_folder.leave_promises(path := tmp_path / "promises.json", {"b": 5.0, "": 7.0})
    assert [state_folder.take_promises(path) for _ in range(2)] == [7, None]
    state_folder.leave_promises(path, {})
    monkeypatch.setattr(state_folder, "boot_id", lambda: "another")
    assert state_folder.take_promises(path) is None


@pytest.mark.processes
def test_a_leaseholder_that_is_stopped_says_so_and_its_successor_chooses_the_same_first(testbed):
    def first_choice(k):
        testbed.write("a", protocol="trial", k=k, run={"rate": 0.001})
        served = testbed.serve("a", "--out", testbed.folder / "out")
        served.expect("decide")
        served.process.terminate()
        assert served.finish()[0] == 0
        holds = [one["elements"] for one in served.logged("hold")]
        assert holds[-1] == []
        return set(next(filter(None, holds)))

    assert first_choice(3) < first_choice(4)


@pytest.mark.processes
def test_at_most_three_state_files_are_set_aside(testbed):
    testbed.write("a", k=None)
    (folder := testbed.folder / "state").mkdir()
    for number in (1, 2, 3):
        (folder / f"a.state.json.aside-{number}").touch()
    (folder / "a.state.json").write_text("torn")
    testbed.serve("a", "--state", folder).expect("warning", "is torn")
    aside = wait_for(lambda: sorted(one.read_text() for one in folder.glob("*.aside-*")))
    assert aside == ["", "", "torn"]
