"""Typed events, and the lines that they are stored as."""

import json

import msgspec
import numpy as np
import pytest

from agentd.events import ProgressEvent, as_dict, as_lines, from_dict, from_lines
from agentd.results.output import read_output
from tests.support import REPOSITORY

RELEASED = REPOSITORY / "tests" / "released"


@pytest.mark.parametrize(
    "path",
    sorted(set(RELEASED.glob("0.*/*/**/*.jsonl")) - set(RELEASED.glob("*/sweep/ledger.jsonl"))),
    ids=lambda path: str(path.relative_to(RELEASED)),
)
def test_what_a_release_stored_is_read_and_written_whole(path):
    stored = [json.loads(line) for line in path.read_text().split("\n") if line]
    assert list(map(as_dict, from_lines(path.read_bytes()))) == stored != []


@pytest.mark.parametrize("path", sorted(RELEASED.glob("0.*/output/*/result.json")))
def test_an_older_folder_gets_the_kind_of_its_protocol(path):
    result, _ = read_output(path.parent)
    kinds = {"local": "local", "greedicolumn": "cut", "trial": "online"}
    assert result["kind"] == kinds.get(result["settings"]["protocol"]["name"], "offline")


def test_figures_stand_beside_the_other_keys_as_plain_numbers():
    event = ProgressEvent("1.0", {"value": np.float64(2.5), "figures": 3}, t=1, agent="a")
    stored = {"t": 1, "agent": "a", "event": "progress", "view": "1.0", "value": 2.5, "figures": 3}
    assert json.loads(as_lines([event])) == stored
    assert from_dict(stored) == event


@pytest.mark.parametrize("stored", [[], {"event": "unknown"}, {"event": "hold", "elements": 1}])
def test_what_is_no_event_is_refused(stored):
    with pytest.raises(msgspec.ValidationError):
        from_dict(stored)
