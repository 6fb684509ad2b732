"""The same readings as many tools export them. Each gives the same problem, or says why not."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from agentd.workloads.sensing.workload import Sensing
from tests.commands import invoke
from tests.exports import remedies, said, saved
from tests.support import document, load, write_toml

pytestmark = pytest.mark.usefixtures("in_a_folder")

FIELD = (20 + np.random.default_rng(3).normal(size=(12, 3))).round(1)
SECONDS = [1_710_000_000 + 3600 * n for n in range(12)]


def wide(header, row):
    lines = (
        row.format(*values, n=n, m=n + 1, t=t, d=datetime.fromtimestamp(t, UTC))
        for n, (t, values) in enumerate(zip(SECONDS, FIELD, strict=True))
    )
    return "\n".join([header, *lines]) + "\n"


def long(header, *rows):
    lines = (
        row.format(
            s=s,
            x=FIELD[n, k],
            y=round(90 - 2 * FIELD[n, k], 1),
            k=k,
            t=t,
            d=datetime.fromtimestamp(t, UTC),
        )
        for row in rows
        for k, s in enumerate("abc")
        for n, t in enumerate(SECONDS)
    )
    return "\n".join([header, *lines]) + "\n"


def readings(text, **keys):
    return saved(Sensing, "readings", text, **keys).calibrate(1).readings


INFLUX = (
    "#group,false,true,false,false,true,true\n#datatype,string,long,dateTime,double,string,string"
)
INFLUX += "\n#default,_result,,,,,\n,result,table,_time,_value,_field,room"
TEMPERATURE, HUMIDITY = (
    f",,{{k}},{{d:%FT%TZ}},{x},{{s}}" for x in ("{x},temperature", "{y},humidity")
)
OPENAQ = "location_id,location_name,parameter,value,unit,datetimeUtc,datetimeLocal,latitude"
NOAA = long(
    "date,datatype,station,attributes,value",
    '{d:%FT%T},TMAX,{s},",,7,",{x}',
    '{d:%FT%T},PRCP,{s},",,7,",{y}',
)
GHCN = long("", "{s},{d:%Y%m%d%H%M},TMAX,{x},,,7,", "{s},{d:%Y%m%d%H%M},PRCP,{y},,,7,")
BY_NUMBER = {"sensor_column": 1, "time_column": 2, "value_column": "4", "where": {"3": "TMAX"}}
ROW, NDBC = "{0},{1},{2}", "{d:%Y %m %d %H %M} {0} {1} {2}"
TOA5 = '''"TOA5","plot","CR300","1","Std","CPU:a","7","Hourly"
"TIMESTAMP","RECORD","a","b","c","a_TMx"
"TS","RN","Deg C","Deg C","Deg C",""
"","","Avg","Avg","Avg","TMx"'''

# Each with its keys, and with words of its note.
TIMED = {
    "pandas": (wide(",a,b,c", "{d}," + ROW), {}, ""),
    "pandas with its index": (wide(",when,a,b,c", "{n},{d}," + ROW), {}, ""),
    "pandas, saved twice": (wide(",Unnamed: 0,time,a,b,c", "{n},{n},{t}," + ROW), {}, ""),
    "pandas, melted": (long("time,variable,value", "{t},{s},{x}"), {}, ""),
    "R's write.csv": (wide('"","time","a","b","c"', '"{m}",{d:%F %T},' + ROW), {}, ""),
    "R's write.table": (wide('"time" "a" "b" "c"', '"{m}" "{d:%F %T}" {0} {1} {2}'), {}, ""),
    "numpy with a header": (wide("# time,a,b,c", "{t:.18e} {0} {1} {2}"), {}, ""),
    "a hash on the header": (wide("#time,a,b,c", "{t}," + ROW), {}, ""),
    "milliseconds": (wide("timestamp,a,b,c", "{t}000," + ROW), {}, ""),
    "microseconds": (wide("a,b,c,ts", ROW + ",{t}000000"), {}, ""),
    "a unit in the name": (wide("Time (ms),a,b,c", "{t}000," + ROW), {}, ""),
    "a row of units": (wide("time,a,b,c\nUTC,degC,degC,degC", "{t}," + ROW), {}, ""),
    "units that are dashes": (wide("time,id,a,b,c\n,,-,-,-", "{t},{n}," + ROW), {}, "over: id"),
    "a header of two rows": (wide("when,hall,hall,roof\ntime,a,b,c", "{t}," + ROW), {}, ""),
    "a quoted comment": (wide('"# a","b","c","time"', ROW + ",{t}"), {}, ""),
    "a second clock": (wide("time,uptime,a,b,c", "{d},{n}60," + ROW), {}, "passed over: uptime"),
    "seconds": (wide("seconds,a,b,c", "{t}," + ROW), {}, ""),
    "a clock with dots": (wide("Date,Time,a,b,c", "{d:%F},{d:%H.%M.%S}," + ROW), {}, ""),
    "OpenAQ 1": (
        long("location,city,utc,parameter,value", "{s},Oslo,{d},pm25,{x}"),
        {},
        "",
    ),
    "joined files": (wide("time,a,b,c\ntime,a,b,c", "{t}," + ROW), {}, ""),
    "a calendar": (
        wide("No,year,month,day,hour,a,b,c", "{m},{d.year},{d.month},{d.day},{d.hour}," + ROW),
        {},
        "over: No",
    ),
    "ThingSpeak": (
        wide("created_at,entry_id,a,b,c,latitude", "{d:%F %T} UTC,{n}0," + ROW + ",4.{n}"),
        {},
        "over: entry_id, latitude",
    ),
    "remarks": (wide("time,a,b,c,day", "{t}," + ROW + ",{d:%a}"), {}, "over: day"),
    "a late remark": (wide("time,a,b,c,note", "{t}," + ROW + ",")[:-1] + "door", {}, "over: note"),
    "columns": (wide("time,a,rain,b,c", "{t},{0},1.{n},{1},{2}"), {"columns": ["a", 4, "c"]}, ""),
    "one device's columns": (
        wide("time,device,a,b,c", "{t},pi," + ROW + "\n{t},other,1,2,3"),
        {"columns": [*"abc"], "where": {"device": "pi"}},
        "",
    ),
    "Home Assistant": (
        long("entity_id,state,last_changed", "{s},{x},{d:%FT%T}.000Z", "light.{s},on,{d:%FT%TZ}")
        + "a,unavailable,2024-01-01\nb,unknown,2024-01-01\n",
        {},
        "words and no number are left out: light.a",
    ),
    "InfluxDB": (long(INFLUX, TEMPERATURE), {}, ""),
    "InfluxDB's tables": (
        long(INFLUX, HUMIDITY) + "\n" + long(INFLUX, TEMPERATURE),
        {"where": {"_field": "temperature"}, "sensor_column": "room"},
        "",
    ),
    "InfluxDB 1": (long("name,tags,time,value", "5,{s},{t}000000000,{x}"), {}, ""),
    "OpenAQ": (long(OPENAQ, "{s},Road,pm25,{x},µg/m³,{d:%FT%TZ},2001-01-01,4.{k}"), {}, ""),
    "NOAA": (NOAA, {"where": {"datatype": ["TMAX", "TAVG"]}}, ""),
    "NOAA with no header": (GHCN, BY_NUMBER, ""),
    "a number in where": (
        long("time,node,m,v", "{t},{s},1.0,{x}", "{t},{s},2,{y}"),
        {"where": {"m": 1}},
        "",
    ),
    "a column of units": (long("time,node,degrees,unit", "{t},{s},{x},C"), {}, ""),
    "a rival of the value": (long("time,node,value,rh", "{t},{s},{x},{y}"), {}, ""),
    "TOA5": (wide(TOA5, '"{d:%F %T}",{n},' + ROW + ',"{d:%F %T}"'), {}, "over: RECORD, a_TMx"),
    "NDBC": (wide("#YY  MM DD hh mm a b c\n#yr  mo dy hr mn C C C", NDBC), {}, ""),
    "ctime": (wide("time,a,b,c", "{d:%a %b %d %H:%M:%S %Y}," + ROW), {}, ""),
    "a time with a space in its name": (wide("Date Time,a,b,c", "{d:%F %T}," + ROW), {}, ""),
    "labels above the table": (
        wide("Station,Oslo,,\nDate,today,,\ntime,a,b,c", "{t}," + ROW),
        {},
        "",
    ),
    "a format of one's own": (
        wide("time,a,b,c", "{d:%Y-%j %Hh}," + ROW),
        {"time_format": "%Y-%j %Hh"},
        "",
    ),
}


@pytest.mark.parametrize("export", TIMED)
def test_readings_as_tools_export_them(notebook, export):
    text, keys, note = TIMED[export]
    found = readings(text, **keys)
    assert (found.sensors, found.times.tolist()) == (("a", "b", "c"), SECONDS)
    assert_array_equal(found.values, FIELD)
    assert note in said(notebook) if note else not notebook.notes


@pytest.mark.parametrize("row", ["{0} {1} {2}", "{d:%F %T}," + ROW, "{d:%F %T} {0} {1} {2}"])
def test_with_no_header_no_row_is_lost_and_sensors_count_from_0(row):
    found = readings(wide("", row))
    assert found.sensors == ("0", "1", "2")
    assert_array_equal(found.values, FIELD)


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


def test_a_clock_from_zero_keeps_its_unit_however_far_it_counts():
    assert readings("time,a\n0,1\n2e12,2\n").times.tolist() == [0, 2e12]
    assert readings("millis,a\n7e8,1\n8e8,2\n").times.tolist() == [7e5, 8e5]


def test_a_counter_stays_if_it_is_asked_for():
    assert readings(wide("time,a,id", "{t},{0},{n}"), columns=["a", "id"]).sensors == ("a", "id")


def test_a_number_that_is_also_a_name_is_a_place_and_text_is_the_name(notebook):
    text = wide("time,3,4,2", "{t}," + ROW)
    assert (readings(text, columns=["2", "3"]).sensors, notebook.notes) == (("3", "2"), [])
    assert readings(text, columns=[2, 3]).sensors == ("3", "4")
    assert 'for the one called 2, write "2"' in said(notebook)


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


def test_a_comment_names_a_covariance():
    assert saved(Sensing, "covariance", "# s1 s2\n2 1\n1 2\n").calibrate(1).sensors == ("s1", "s2")


@pytest.mark.parametrize(
    ("text", "sensors"),
    [
        (",a,b\n0,2,1\n1,1,3\n", ("a", "b")),
        ("a,b,\n2,1,a\n1,3,b\n", ("a", "b")),
        (",1,0\n0,1,3\n1,2,1\n", ("1", "0")),
        (",A,B,remark\nb,1,3,new\na,2,1,old\n", ("a", "b")),
    ],
)
def test_the_rows_of_a_covariance_may_be_numbered_or_in_another_order(text, sensors):
    found = saved(Sensing, "covariance", text).calibrate(1)
    assert (found.sensors, found.covariance.tolist()) == (sensors, [[2, 1], [1, 3]])


OWN = {"where": {"kind": "t"}, "missing": "ERR", "columns": ["x"]}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (wide("# time,rh,kind,x", "{t}000,1,t,{0}\n{t}000,1,rh,{1}\n{t}000,1,t,ERR"), OWN),
        (wide("", "{t},5,{0}").lstrip() + f"{SECONDS[-1]},5,-9999\n", {"value_column": 3}),
    ],
    ids=["header", "none"],
)
def test_the_keys_apply_to_an_agents_own_file_finished_or_growing(text, keys):
    Path("0.csv").write_text(text)
    workload = {"kind": "sensing", "readings": "{agent}.csv"} | keys
    finished, growing = (
        AgentConfig.of(load(document("ring:1", workload=workload | more)), 0).timeline
        for more in ({}, {"follow": True, "bin": 3600})
    )
    assert finished.recorded.times.tolist() == SECONDS
    assert_array_equal(finished.recorded.values, FIELD[:, :1])
    assert_array_equal(growing.bins.table()[1], FIELD[:, :1])


@pytest.mark.parametrize("more", [{}, {"follow": True}])
def test_several_quantities_in_an_agents_own_file_are_named(more):
    workload = {"kind": "sensing", "readings": "{agent}.csv", "bin": 3600} | more
    Path("0.csv").write_text(wide("time,_field,value", "{t},t,{0}\n{t},rh,{1}"))
    try:
        told = " ".join(load(document("ring:1", workload=workload)).notebook.notes)
    except InputError as error:
        told = str(error)
    assert "which _field tells apart: t, rh" in told


def test_check_shows_how_each_file_is_read():
    Path("t.csv").write_text(long(INFLUX, TEMPERATURE))
    Path("costs.csv").write_text("cost;element;by\n1,5;a;x\n1;b;x\n1;c;x\n")
    Path("net.txt").write_text("a b 5\nb c 7\n")
    costs = {"kind": "knapsack", "table": "costs.csv", "budget": 2}
    launch = document(
        "net.txt", workload={"kind": "sensing", "readings": "t.csv"}, constraint=costs
    )
    shown = " ".join(invoke("check", write_toml(Path("launch.toml"), launch)).output.split())
    for words in (
        "t.csv: text parted by commas, long sensor: room time: _time value: _value"
        " passed over: column 1, result, table, _field; 3 lines above the table",
        "costs.csv: text parted by semicolons, with decimal commas"
        " element: element cost: cost passed over: by",
        "net.txt: text parted by spaces, an edge list, no header"
        " ends: column 1, column 2 passed over: column 3",
    ):
        assert words in shown


def test_nine_rows_that_count_up_are_a_sensor_and_an_hour_is_none():
    rows = "".join(f"{t},{t},{t % 3},{t % 2}.5\n" for t in range(9))
    assert readings("time,a,hour,b\n" + rows).sensors == ("a", "b")


def test_where_takes_a_truth_value_in_any_spelling():
    text = "ok,a\nTRUE,1\ntrue,2\nFALSE,9\n"
    assert readings(text, where={"ok": True}).values.tolist() == [[1], [2]]


def test_in_a_growing_file_a_code_that_could_be_a_reading_is_one():
    Path("0.csv").write_text("0,-200\n1,-999\n")
    workload = {"kind": "sensing", "readings": "{agent}.csv", "follow": True, "bin": 1}
    growing = AgentConfig.of(load(document("ring:1", workload=workload)), 0).timeline
    assert growing.bins.table()[1].tolist() == [[-200]]


def test_sheet_picks_a_covariance_too():
    np.savez("c.npz", small=np.eye(2), large=np.eye(3))
    assert len(Sensing(covariance=Path("c.npz"), sheet="large").calibrate(1).sensors) == 3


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
