"""The same benefits as many tools export them."""

import pytest

from agentd.errors import InputError
from agentd.maths.sparse_facility import Entries
from agentd.workloads.facility import Facility
from tests.exports import remedies, said, saved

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


def benefits(text, **keys):
    workload = saved(Facility, "benefit", text, **keys)
    (numbers,) = workload._benefits(workload.benefit, None, None).rows()
    return (numbers.dense() if isinstance(numbers, Entries) else numbers).tolist()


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
        (matrix("", "{0}.0 {1} {2}"), {}, ""),
        (pairs("client_id,site_id,score", "{c},{s},{x}"), {}, ""),
        (pairs("", "{k},{n},{x}"), NUMBERS, ""),
        (
            pairs("client,site,benefit,by", "{c},{s},{x},car", "{c},{s},7,bus"),
            {"where": {"by": "car"}},
            "",
        ),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_benefits_as_tools_export_them(notebook, text, keys, note):
    assert benefits(text, **keys) == BENEFIT
    assert note in said(notebook) if note else not notebook.notes


@pytest.mark.parametrize(
    ("text", "cause", "cases"),
    [
        (matrix(f"client,population,{HEAD}", "{c},{n}00," + ROW), "population does not", ["pass"]),
        (matrix(f"client,folk,{HEAD}", "{c},{n}00," + ROW), "folk does not", ["pass"]),
        (matrix(f"client,{HEAD},demand", "{c}," + ROW + ",1"), "demand does not", ["the weight"]),
        (matrix(f"client,{HEAD}", "{c}," + ROW).replace(",0", ",9999"), "9999 lies far", ["gap"]),
        (matrix(f"client,{HEAD}", "{c}," + ROW).replace(",0", ",-1"), "is negative", ["gap"]),
        (matrix(f"zip,{HEAD}", "{n}," + ROW), "zip could hold clients' names", ["the client"]),
        (matrix(HEAD, ROW), "north could hold clients' names", ["a site"]),
        (matrix("", "c{n}," + ROW), "could be the header", ["data"]),
        (pairs("town,store,score", "{c},{s},{x}"), "store is no site", ["client in town"]),
        (pairs("store,town,score", "{s},{c},{x}"), "town is no site", ["client in town"]),
        (pairs(",from,to,km", "{k}{n},{n},{k},{x}"), "km does not", ["client in from"]),
        (pairs(",,0", "{c},{s},{x}"), "no site|several rows", ["client in column 1"]),
        (pairs("", "{c},{s},{x}"), "could be the header", ["data", "client in column 1"]),
        (pairs("client,site,benefit,weight", "{c},{s},{x},2"), "could be the weight", ["not"]),
        (pairs("client,site,benefit", "{c},{s},{x}").replace("east", "North"), "alike", ["differ"]),
        (pairs("client,site,a,b", "{c},{s},1,{x}"), "has the benefit", ["If b is"]),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_doubtful_benefits_are_refused_with_keys_that_give_the_right_ones(text, cause, cases):
    keys = {}
    for case in cases:
        with pytest.raises(InputError, match=None if keys else cause) as caught:
            benefits(text, **keys)
        keys |= next(more for words, more in remedies(caught.value).items() if case in words)
    assert benefits(text, **keys) == BENEFIT


def test_a_code_that_is_a_real_benefit_stays_if_the_user_says_so():
    text = "client,a,b\nann,1,9999\n"
    with pytest.raises(InputError) as caught:
        benefits(text, missing=["ERR"])
    assert benefits(text, **remedies(caught.value)["If real"]) == [[1, 9999]]


def test_both_spellings_of_a_name_in_unicode_are_one():
    text = "client,site,benefit,by\nann,Caf\u00e9,5,\u00e9\nbob,Cafe\u0301,4,\u00e9\n"
    assert benefits(text, where={"by": "e\u0301"}) == [[5], [4]]
