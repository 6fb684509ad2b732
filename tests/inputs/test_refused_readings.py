"""Tables of readings that are refused, and the keys that then give the right ones."""

from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from agentd.errors import InputError
from tests.exports import remedies
from tests.inputs.fields import (
    BY_NUMBER,
    FIELD,
    GHCN,
    HUMIDITY,
    INFLUX,
    NOAA,
    ROW,
    TEMPERATURE,
    long,
    readings,
    wide,
)
from tests.support import document, load

pytestmark = pytest.mark.usefixtures("in_a_folder")

ASKED = {
    "times with no header": (wide("", "{t}," + ROW), {}, "column 1 only goes one way", "time"),
    "a counter": (wide("time,a,k,b,c", "{t},{0},{n},{1},{2}"), {}, "k only goes one way", "pass"),
    "an id": (long("time,id,x", "{t},{k},{x}"), {}, "id is no sensor", "one sensor's"),
    "numbered sensors": (long("time,sta,x", "{t},{k},{x}"), {}, "several rows", "one sensor's"),
    "rooms": (long("time,room,t,rh", "{t},{s},{x},{y}"), {}, "room is no sensor", "reading in t"),
    "rooms out of step": (long("time,at,t", "{t}.{k},{s},{x}"), {"bin": 9}, "at is no", "in t"),
    "rooms in columns": (
        long("time,room,t,rh", "{t},{s},{x},{y}"),
        {"columns": ["time", "room", "t"]},
        "room is no sensor",
        "reading in t",
    ),
    "long with no header": (long("", "{d:%FT%T},{s},{x}"), {}, "column 2 is no", "in column 3"),
    "names that look alike": (
        long("time,node,value", "{t},hall{s},{x}").replace("hallc", "Halla"),
        {},
        "'halla' and 'Halla'",
        "different",
    ),
    "a slip beside where": (
        wide("time,k,a,b,c", "{t},in," + ROW) + "1,In,1,1,1\n",
        {"where": {"k": "in"}},
        "'In' and 'in'",
        "different",
    ),
    "two values": (long("time,node,t,rh", "{t},{s},{x},{y}"), {}, "has the value", "If t is"),
    "a temperature first": (wide("t,b,c", ROW), {}, "t does not go one way", "is a sensor"),
    "InfluxDB": (long(INFLUX, HUMIDITY, TEMPERATURE), {"bin": 60}, "_field tells", "temperature"),
    "NOAA": (NOAA, {}, "datatype tells apart: TMAX, PRCP", "TMAX"),
    "quantities out of step": (
        long("time,node,what,value", "{t},{s},t,{x}", "{t}.5,{s},rh,{y}"),
        {"bin": 3600},
        "what tells apart: t, rh",
        "keep t",
    ),
    "numbered quantities": (
        long("time,node,what,value", "{t},{s},1,{x}", "{t},{s},2,{y}"),
        {},
        "what tells apart",
        "keep 1",
    ),
    "two names of a unit": (
        long("time,node,unit,value", "{t},{s},C,{x}").replace("c,C", "c,degC"),
        {},
        "unit tells apart: C, degC",
        "all one",
    ),
    "a word": (wide("time,a,b,c", "{t}," + ROW) + "9,ERR,,\n", {}, "'ERR' is not a usable", "gap"),
    "lines above": (wide("x,y,z,w,v\n1,2,3\nwhen,a,b,c", "{d}," + ROW), {}, "no table", "line 3"),
}


@pytest.mark.parametrize("export", ASKED)
def test_a_table_with_two_readings_is_refused_with_keys_that_give_the_right_one(export):
    text, keys, cause, case = ASKED[export]
    with pytest.raises(InputError, match=cause) as caught:
        readings(text, **keys)
    pasted = next(more for words, more in remedies(caught.value).items() if case in words)
    assert_array_equal(readings(text, **keys | pasted).values, FIELD)


@pytest.mark.parametrize(
    ("case", "rows"), [("names", [[1, 5], [2, 3]]), ("data", [[7, 8], [1, 5], [2, 3]])]
)
def test_whole_numbers_above_their_like_may_be_names_or_readings(case, rows):
    with pytest.raises(InputError, match="could be the header") as caught:
        readings("7,8\n1,5\n2,3\n")
    keys = remedies(caught.value)[f"If it has {case}"]
    assert readings("7,8\n1,5\n2,3\n", **keys).values.tolist() == rows
    assert readings(wide("7,8,9", ROW)).sensors == ("7", "8", "9")


def test_a_refusal_shows_the_first_rows_as_they_were_read():
    Path("t.csv").write_text("Title\ntime;a;b\n0;1,5;\x1b[2J\n1;2;3\n")
    launch = document("ring:1", workload={"kind": "sensing", "readings": "t.csv"})
    with pytest.raises(InputError) as caught:
        load(launch)
    assert str(caught.value).splitlines()[-3:] == [
        "    2: time | a | b",
        "    3: 0 | 1,5 | \x1b[2J",
        "    4: 1 | 2 | 3",
    ]


def test_rows_above_a_repeated_header_are_no_title():
    with pytest.raises(InputError):
        readings(wide("", "{t}," + ROW) + wide("time,a,b,c", "{t}," + ROW))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (",2024-03-14,2024-03-15\na,1,2\nb,3,5\n", {}, "its columns are times. Transpose it"),
        ('{"feeds": []}\n', {}, "this is JSON, not a table"),
        ("a,b\nabout 1.5,2\n2.5,3\n", {}, "line 2, column 1: 'about 1.5' is not a usable"),
        (NOAA, {"where": {"datatype": "tmax"}}, "In datatype it has 'TMAX', 'PRCP'"),
        (NOAA, {"where": {"datatyp": "TMAX"}}, "Did you mean 'datatype'"),
        (GHCN, BY_NUMBER | {"value_column": 12}, "there is no column 12"),
        (GHCN, BY_NUMBER | {"value_column": 1}, "one column has two roles"),
        (
            wide("time,a,b", "{t},{0},{1} °C"),
            {},
            "column 3: '.* °C' is a number with a unit.*Formatted data",
        ),
        (wide("time,a,b", "{t},{0},off"), {"columns": [*"ab"]}, r'missing = \["off"\]'),
        (long("time,node,value", "{t},{s},{x}") + "1,a,off\n", {}, "'off' is not a usable"),
        (
            long("time,node,t,rh", "{t},{s},{x},{y}"),
            {"columns": [3, 4], "value_column": 3},
            "no use for rh",
        ),
        (wide("time,a,b,c", "{t}," + ROW), {"sheet": "x"}, "neither sheets nor named arrays"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_readings_that_are_refused_with_the_key_that_mends_them(text, keys, message):
    with pytest.raises(InputError, match=message):
        readings(text, **keys)


@pytest.mark.parametrize(
    ("header", "early", "late", "case", "sensors"),
    [
        ("time,room,t", "{},hall,{}", "{}.5,loft,{}", "reading in t", ("hall", "loft")),
        ("time,id,t", "{},7,{}", "{}.5,8,{}", "reading in t", ("7", "8")),
        ("time,a,b", "{0},ERR,{1}", "3{0:03},{1},{1}", "mark gaps", ("a", "b")),
    ],
)
def test_what_the_first_rows_show_of_a_column_must_hold_for_all(header, early, late, case, sensors):
    text = "\n".join([header, *(row.format(n, n % 7) for row in (early, late) for n in range(300))])
    with pytest.raises(InputError, match="other values from line 302") as caught:
        readings(text, bin=1)
    keys = next(keys for words, keys in remedies(caught.value).items() if case in words)
    assert readings(text, bin=1, **keys).sensors == sensors
