"""The same requests as many tools export them."""

import json
from pathlib import Path

import numpy as np
import pytest

from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from agentd.workloads.timeline import Feed
from tests.exports import read_requests, remedies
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
CODED = LOG.replace('"host": "a"', '"code": 000')
GONE = CODED.replace("000", "404").replace("{f}", "x")
OTHER_LOG = LOG + "\n" + LOG.replace("{f}", "x").replace('"a"', '"b"')


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        (trace("user_id,file", "{u},{f}"), {}, ""),
        (trace("# user, key", "{u},{f}"), {"file_column": "key"}, ""),
        (trace("at,by,what", "{n},{u},{f}"), {"user_column": 2, "file_column": 3}, ""),
        (trace("user,file,requests", "{u},{f},1\n{u},x,0\n{u},x,0"), {}, ""),
        (trace("user,file,count", "{u},{f},0"), {"columns": ["user", "file"]}, ""),
        (trace("user,file,op", "{u},{f},get\n{u},x,put"), {"where": {"op": "get"}}, ""),
        (trace("user,file", "{u},{f}\n{u},-"), {"missing": "-"}, "codes in missing are left out"),
        (trace("", OTHER_LOG), {"where": {"host": "a"}}, ""),
        (trace("ts,user,file", "171000000000{n},{u},{f}"), {"half_life": 9}, ""),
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
    ("text", "cause"),
    [
        (trace("who,file", "{u},{f}"), "who could be the user"),
        (trace("host,file", "{u},{f}"), "may be the client or the server"),
        (trace("client_ip,file", "{u},{f}"), "client_ip could be the user"),
        (trace("user,file,hits", "{u},{f},9\n{u},x,0\n{u},x,0"), "hits could be the count"),
        ("user,file,total\nann,map,9\nann,x,0\nbob,song,9\n", "total could be the count"),
        (trace("user,url", "{u},/{f}"), "no column is called 'file'"),
        (trace("", "{u},{f}"), "it has no header"),
        (trace("user,file,status", "{u},{f},200\n{u},x,404\n{u},x,404"), "status tells of"),
        (trace("user,file,verb", "{u},{f},GET\n{u},x,POST\n{u},x,POST"), "verb tells of"),
        (trace("", CODED.replace("000", "200") + "\n" + GONE + "\n" + GONE), "code tells of"),
    ],
    ids=lambda value: value[:25],
)
def test_a_column_that_may_have_a_role_is_asked_about_and_the_first_answer_works(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        served(text)
    assert served(text, **next(iter(remedies(caught.value).values())))[0] == pytest.approx(1)


@pytest.mark.parametrize(("header", "keys"), [("user,host", {}), ("at,on", {"host_column": "on"})])
def test_in_a_table_too_the_same_path_on_two_hosts_is_two_files(header, keys):
    Path("t.csv").write_text(f"{header},file\nu,a.test,/\nu,b.test,/\n")
    assert read_requests(Path("t.csv"), **keys).files == ("a.test/", "b.test/")
