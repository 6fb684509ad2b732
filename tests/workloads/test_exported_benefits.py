"""The same benefits as many tools export them."""

import pytest

from agentd.errors import InputError
from agentd.maths.sparse_facility import Entries
from agentd.workloads.facility.workload import Facility
from tests.exports import said, saved

pytestmark = pytest.mark.usefixtures("in_a_folder")

ROW = "{0},{1},{2}"
BENEFIT = [[9, 1, 0], [0, 4.5, 8], [6, 5, 2], [1, 2, 3]]
CLIENTS, SITES = ("ann", "bob", "cyd", "dee"), ("north", "south", "east")


def matrix(header, row):
    rows = (row.format(*BENEFIT[n], c=c, n=n + 1) for n, c in enumerate(CLIENTS))
    return "\n".join([header, *rows]) + "\n"


def pairs(header, *rows):
    lines = (
        row.format(c=c, s=s, x=BENEFIT[n][k], n=n, k=k)
        for row in rows
        for n, c in enumerate(CLIENTS)
        for k, s in enumerate(SITES)
    )
    return "\n".join([header, *lines]) + "\n"


HEAD, NUMBERS = "north,south,east", {"client_column": 2, "site_column": 1, "value_column": 3}


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        (matrix(f",town,{HEAD}", "{n},{c}," + ROW), {}, ""),
        (matrix('"north" "south" "east"', '"{c}" {0} {1} {2}'), {}, ""),
        (matrix(f"id,client,{HEAD},remark", "{n},{c}," + ROW + ",fine"), {}, "passed over: id"),
        (matrix(HEAD, ROW), {"columns": [1, 2, 3]}, ""),
        (matrix(f"client,pop,{HEAD}", "{c},7," + ROW), {"columns": [*SITES]}, ""),
        (matrix(f"client,{HEAD}", "{c}," + ROW).replace(",0", ",-1"), {"missing": [-1]}, ""),
        (matrix("", "c{n}," + ROW), {}, "column 2 is the site 0"),
        (matrix("", "{0}.0 {1} {2}"), {}, "column 1 is the site 0"),
        (pairs("town,store,score", "{c},{s},{x}"), {}, "town as the client"),
        (pairs("store,town,score", "{s},{c},{x}"), {}, "town as the client"),
        (pairs(",origin,destination,score", "{k},{n},{k},{x}"), {}, "origin as the client"),
        (pairs(",,0", "{c},{s},{x}"), {}, "column 2 as the site"),
        (pairs("", "{c},{s},{x}"), {}, "column 1 as the client"),
        (pairs("", "{k},{n},{x}"), NUMBERS, ""),
        (
            pairs("client,site,benefit,by", "{c},{s},{x},car", "{c},{s},7,bus"),
            {"where": {"by": "car"}},
            "",
        ),
        (pairs("client,site,benefit,weight", "{c},{s},{x},2"), {}, "passed over: weight"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_benefits_as_tools_export_them(notebook, text, keys, note):
    workload = saved(Facility, "benefit", text, **keys)
    (numbers,) = workload._benefits(workload.benefit, None, None).rows()
    assert (numbers.dense() if isinstance(numbers, Entries) else numbers).tolist() == BENEFIT
    assert note in said(notebook) if note else not notebook.notes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (matrix("client,a,b,population", "{c}," + ROW), "taken for sites: population"),
        (matrix("client,a,b,c", "{c},{0},{1},9999"), "9999 lies far above every other benefit"),
        ("ann,1,2\nbob,3,4\n", "taken as the sites' names"),
        (pairs("from,to,minutes", "{c},{s},{x}"), "minutes does not sound like a benefit"),
        (pairs("a,b,c,d", "{c},{s},{x},1"), "set client_column, site_column and value_column"),
    ],
    ids=lambda value: value[:25],
)
def test_doubtful_benefits_are_named_or_refused(notebook, text, words):
    try:
        told = saved(Facility, "benefit", text).load(1, "workload") and said(notebook)
    except InputError as error:
        told = str(error)
    assert words in told
