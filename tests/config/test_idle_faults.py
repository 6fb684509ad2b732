"""Faults that can never act are warned of."""

import pytest

from tests.commands import invoke
from tests.support import document, sim, write_toml

KILL = {"kind": "kill", "agents": [0], "at": 1, "until": 9}
PAUSE = {"kind": "pause", "agents": [0], "at": 2, "until": 3}


@pytest.mark.parametrize(
    ("settings", "faults", "words"),
    [
        (
            {"protocol": "trial", "run": {"duration": 1}},
            [KILL],
            "begins at 1 s, and the run ends at 1 s",
        ),
        ({"protocol": "trial", "run": {"duration": 300}}, [KILL | {"until": 200}], None),
        ({}, [KILL | {"until": 200}], "outlasts run.timeout"),
        ({}, [{"kind": "loss", "probability": 0}], "its probability is 0"),
        ({}, [{"kind": "delay", "ms": 0}], "0 ms"),
        ({}, [{"kind": "delay", "ms": 0, "jitter_ms": 1}], None),
        ({"topology": "path:1"}, [{"kind": "rate", "kbit": 9}], "no link"),
        ({}, [KILL, PAUSE], "fault.2, a pause fault, can never act: its agents are killed"),
        ({}, [KILL, PAUSE | {"until": 10}], None),
        ({}, [KILL, PAUSE | {"kind": "partition"}], "has an end that is killed"),
    ],
)
def test_check_warns(tmp_path, settings, faults, words):
    said = invoke(
        "check", write_toml(tmp_path / "l.toml", document(**settings, fault=faults))
    ).output
    assert words in said if words else "warning" not in said


def test_a_result_warns_too():
    (warning,) = sim(protocol="trial", run={"duration": 0.5}, fault=[KILL]).result["warnings"]
    assert "fault.1, a kill fault, can never act" in warning
