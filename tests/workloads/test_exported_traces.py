"""The same requests as many tools export them."""

import json
from pathlib import Path

import numpy as np
import pytest

from agentd.agent.config import AgentConfig
from agentd.workloads.caching.requests import read_requests
from agentd.workloads.timeline import Feed
from tests.support import document, load, sim

pytestmark = pytest.mark.usefixtures("in_a_folder")


def trace(header, row):
    asked = [("ann", "map")] * 3 + [("bob", "song")] * 3
    return (
        "\n".join([header, *(row.format(u=u, f=f, n=n) for n, (u, f) in enumerate(asked))]) + "\n"
    )


def served(text, **keys):
    Path("t.csv").write_text(text)
    Path("reach.csv").write_text("user,cache\nann,left\nbob,right\n")
    workload = {"kind": "caching", "requests": "t.csv", "reach": "reach.csv", "capacity": 1} | keys
    result = sim("ring", workload=workload, k=None).result
    return result["value"], " ".join(result["notes"])


LOG = json.dumps({"client": "{u}", "url": "{f}", "host": "a"}).join("{}")
OTHER_LOG = LOG + "\n" + LOG.replace("{f}", "x").replace('"a"', '"b"')


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        (trace("user_id,file", "{u},{f}"), {}, "user_id is read as the user"),
        (trace("who,file", "{u},{f}"), {}, "who is read as the user"),
        (trace("# user, key", "{u},{f}"), {"file_column": "key"}, ""),
        (trace("at,by,what", "{n},{u},{f}"), {"user_column": 2, "file_column": 3}, ""),
        (trace("user,file,requests", "{u},{f},1\n{u},x,0\n{u},x,0"), {}, "read as the count"),
        (trace("user,file,hits", "{u},{f},{n}"), {}, "hits could be the count"),
        (trace("user,file,count", "{u},{f},0"), {"columns": ["user", "file"]}, ""),
        (trace("user,file,op", "{u},{f},get\n{u},x,put"), {"where": {"op": "get"}}, ""),
        (trace("user,file", "{u},{f}\n{u},-"), {"missing": "-"}, "codes in missing are left out"),
        (trace("", OTHER_LOG), {"where": {"host": "a"}}, ""),
        (trace("ts,user,file", "171000000000{n},{u},{f}"), {"half_life": 9}, "as milliseconds"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_traces_as_tools_export_them(text, keys, note):
    value, notes = served(text, **keys)
    assert value == pytest.approx(1)
    assert note in notes if note else not notes


def test_requests_that_are_dealt_to_the_users_of_a_table_are_said_to_be():
    value, notes = served(trace("file", "{f}"))
    assert (round(value, 2), "dealt to these users in turn" in notes) == (0.67, True)


def test_a_growing_trace_takes_the_keys_and_a_header_in_a_comment():
    Path("0.log").write_text(trace("# op, user_id, file", "get,{u},{f}\nput,{u},x\nget,{u},-"))
    keys = {"where": {"op": "get"}, "missing": "-", "follow": True}
    launch = load(
        document("ring:1", "local", {"kind": "caching", "requests": "{agent}.log"} | keys, None)
    )
    config = AgentConfig.of(launch, 0)
    config.sites.terms[0].advance(0, 0)
    assert {*config.sites.terms[0].gains({}, np.ones(1))} == {"map", "song"}
    assert not config.capabilities[Feed].first_complaint


@pytest.mark.parametrize(
    "text",
    [
        "1 42 120\n2 7 120\n3 42 120\n",
        "1 5 42\n2 5 7\n3 6 42\n",
        "1::42::5::978300760\n2::7::5::978300761\n3::42::5::978300762\n",
    ],
    ids=["webcachesim", "users", "MovieLens"],
)
def test_the_files_among_columns_of_numbers(text):
    Path("t.csv").write_text(text)
    assert read_requests(Path("t.csv")).files == ("42", "7")


def test_a_column_of_numbers_beside_a_row_for_each_file_is_named(notebook):
    Path("t.csv").write_text("file,total\na,1\nb,100\n")
    read_requests(Path("t.csv"))
    assert "total could be the count" in notebook.notes[0]
