"""The same readings as many tools export them. Each gives the same problem."""

from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from tests.commands import invoke
from tests.exports import said
from tests.inputs.fields import (
    BY_NUMBER,
    FIELD,
    GHCN,
    HUMIDITY,
    INFLUX,
    NDBC,
    NOAA,
    OPENAQ,
    ROW,
    SECONDS,
    TEMPERATURE,
    TOA5,
    long,
    readings,
    wide,
)
from tests.support import document, load, write_toml

pytestmark = pytest.mark.usefixtures("in_a_folder")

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
