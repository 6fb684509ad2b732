"""Commands explain a view, a lease and a reading where they print one."""

import io
import json
import logging

import pytest

from agentd.cli.logs import _Log
from agentd.cli.status import _rows
from agentd.daemon.control import Status
from agentd.daemon.logs import configure_log, log_event
from agentd.events import from_dict
from agentd.results.summary import TERMS, holding_text, summary, view_text
from tests.commands import invoke
from tests.report.test_watch import shown_by
from tests.support import recording_of, sim

VIEW = {"event": "view", "view": "2.0", "root": "a", "missing": ["c"], "cut": []}
HOLD = {"event": "hold", "elements": ["x"], "expires": 9.0}
TWO_OF_THREE = "2.0: 2 of 3 agents can reach each other; missing c"
LEASED = "x (on a lease, which lapses unless it is renewed)"


def test_the_help_defines_them():
    said = " ".join(invoke("--help").stdout.split())
    assert all(f"A {term} is {TERMS[term]}." in said for term in ("view", "lease", "reading"))


@pytest.mark.parametrize(
    ("launch", "terms"),
    [
        ("sensing", {"view", "lease"}),
        ("sensing-online", {"readings", "lease"}),
        ("caching", {"readings"}),
        ("robots", set()),
    ],
)
def test_check_names_those_that_apply(launch, terms):
    said = invoke("check", launch).stdout
    assert {term for term in ("view", "lease", "readings") if f" {term}: " in said} == terms


def test_a_view_of_all_and_of_one():
    assert view_text(3, []) == "all 3 agents can reach each other"
    assert view_text(3, ["a", "b"]) == "one agent is alone; missing a, b"


def test_only_what_is_leased_is_said_to_be():
    assert holding_text(["x"], from_dict(HOLD | {"expires": None})) == "x"
    assert holding_text(["x"], from_dict(HOLD | {"unleased": ["x"]})) == "x"
    assert "partly on a lease" in holding_text(["x", "y"], from_dict(HOLD | {"unleased": ["x"]}))


def test_status_and_logs_spell_them_out():
    status = Status(
        "a", "done", "2.0", ["c"], ["x"], 1, ["x"], {}, 1, 1, 1, "", "", latest={"hold": HOLD}
    )
    rows = dict(_rows(status, 3))
    assert (rows["view"], rows["holding"]) == (TWO_OF_THREE, LEASED)
    assert "UDP" not in rows
    status.udp_outside_zeromq = ["b"]
    assert dict(_rows(status, 3))["UDP"].startswith("goes to b by a standard socket")

    events = [VIEW, HOLD, {"event": "lease", "needed": 9.0}]
    events += [{"event": "link", "neighbour": "c", "up": False, "reason": "silent"}]
    stamped = [from_dict(one | {"agent": "a", "clock": n}) for n, one in enumerate(events, start=1)]
    view, hold, lease, link = _Log("a", 3).new_lines(stamped)
    assert link.endswith("to c is down: silent")
    assert (TWO_OF_THREE in view, LEASED in hold, "set run.lease to 9" in lease) == (True,) * 3


def test_watch_and_the_summary_spell_them_out():
    kill = {"kind": "kill", "agents": [2], "at": 0.5}
    run = sim("ring:3", "trial", fault=[kill], run={"duration": 4})
    assert "new view: 2 of 3 agents can reach each other; missing 2" in shown_by(recording_of(*run))
    assert "as the agents kept measuring it" in dict(summary(run.result))["readings"]
    assert "lease" not in dict(summary(run.result))
    troubled = dict(summary(run.result | {"warnings": ["leases run out"]}))
    assert troubled["lease"] == f"means {TERMS['lease']}"


@pytest.mark.parametrize("on_terminal", [True, False])
def test_a_daemon_explains_a_view_once_and_never_in_json(on_terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return on_terminal

    monkeypatch.setattr("sys.stderr", stream := Stream())
    configure_log(logging.INFO)
    log_event(from_dict(VIEW))
    log_event(from_dict(VIEW))
    assert stream.getvalue().count(TERMS["view"]) == on_terminal
    if not on_terminal:
        assert set(json.loads(stream.getvalue().splitlines()[0])) == {
            *VIEW,
            "agent",
            "level",
            "timestamp",
        }
