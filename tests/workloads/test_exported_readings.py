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
from tests.exports import said, saved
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
ROW = "{0},{1},{2}"

# Each with its keys, and with words of its note.
TIMED = {
    "pandas": (wide(",a,b,c", "{d}," + ROW), {}, ""),
    "pandas with its index": (wide(",when,a,b,c", "{n},{d}," + ROW), {}, ""),
    "pandas, saved twice": (wide(",Unnamed: 0,time,a,b,c", "{n},{n},{t}," + ROW), {}, ""),
    "pandas, melted": (long("time,variable,value", "{t},{s},{x}"), {}, "variable as the sensor"),
    "R's write.csv": (wide('"","time","a","b","c"', '"{m}",{d:%F %T},' + ROW), {}, ""),
    "R's write.table": (wide('"time" "a" "b" "c"', '"{m}" "{d:%F %T}" {0} {1} {2}'), {}, ""),
    "numpy with a header": (wide("# time,a,b,c", "{t:.18e} {0} {1} {2}"), {}, ""),
    "a hash on the header": (wide("#time,a,b,c", "{t}," + ROW), {}, ""),
    "milliseconds": (wide("timestamp,a,b,c", "{t}000," + ROW), {}, "as milliseconds"),
    "microseconds": (wide("a,b,c,ts", ROW + ",{t}000000"), {}, "as microseconds"),
    "a unit in the name": (wide("Time (ms),a,b,c", "{t}000," + ROW), {}, "as milliseconds"),
    "a row of units": (wide("time,a,b,c\nUTC,degC,degC,degC", "{t}," + ROW), {}, "one of units"),
    "units that are dashes": (wide("time,id,a,b,c\n,,-,-,-", "{t},{n}," + ROW), {}, "over: id"),
    "a header of two rows": (wide("when,hall,hall,roof\ntime,a,b,c", "{t}," + ROW), {}, "line 1"),
    "a quoted comment": (wide('"# a","b","c","time"', ROW + ",{t}"), {}, ""),
    "a slip beside where": (
        wide("time,k,a,b,c", "{t},in," + ROW) + "1,In,1,1,1\n",
        {"where": {"k": "in"}},
        "here and in where are kept apart: 'In' and 'in'",
    ),
    "a second clock": (wide("time,uptime,a,b,c", "{d},{n}60," + ROW), {}, "passed over: uptime"),
    "seconds": (wide("seconds,a,b,c", "{t}," + ROW), {}, ""),
    "a clock with dots": (wide("Date,Time,a,b,c", "{d:%F},{d:%H.%M.%S}," + ROW), {}, ""),
    "OpenAQ 1": (
        long("location,city,utc,parameter,value", "{s},Oslo,{d},pm25,{x}"),
        {},
        "location as the sensor",
    ),
    "three of a long table's columns": (
        long("time,room,t,rh", "{t},{s},{x},{y}"),
        {"columns": ["time", "room", "t"]},
        "room as the sensor",
    ),
    "joined files": (wide("time,a,b,c\ntime,a,b,c", "{t}," + ROW), {}, "is passed over"),
    "a calendar": (
        wide("No,year,month,day,hour,a,b,c", "{m},{d.year},{d.month},{d.day},{d.hour}," + ROW),
        {},
        "count the rows are passed over: No",
    ),
    "ThingSpeak": (
        wide("created_at,entry_id,a,b,c,latitude", "{d:%F %T} UTC,{n}0," + ROW + ",4.{n}"),
        {},
        "times and places are passed over: latitude",
    ),
    "a counter of any name": (wide("time,a,k,b,c", "{t},{0},{n},{1},{2}"), {}, "passed over: k"),
    "remarks": (wide("time,a,b,c,day", "{t}," + ROW + ",{d:%a}"), {}, "no number are passed over"),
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
    "InfluxDB": (long(INFLUX, TEMPERATURE), {}, "room as the sensor"),
    "InfluxDB's tables": (
        long(INFLUX, HUMIDITY) + "\n" + long(INFLUX, TEMPERATURE),
        {"where": {"_field": "temperature"}, "sensor_column": "room"},
        "",
    ),
    "InfluxDB 1": (long("name,tags,time,value", "5,{s},{t}000000000,{x}"), {}, "as nanoseconds"),
    "OpenAQ": (long(OPENAQ, "{s},Road,pm25,{x},µg/m³,{d:%FT%TZ},2001-01-01,4.{k}"), {}, ""),
    "NOAA": (NOAA, {"where": {"datatype": ["TMAX", "TAVG"]}}, ""),
    "NOAA with no header": (GHCN, BY_NUMBER, ""),
    "a number in where": (
        long("time,node,m,v", "{t},{s},1.0,{x}", "{t},{s},2,{y}"),
        {"where": {"m": 1}},
        "",
    ),
    "a column of units": (long("time,node,degrees,unit", "{t},{s},{x},C"), {}, ""),
    "a rival of the value": (long("time,node,value,rh", "{t},{s},{x},{y}"), {}, "passed over: rh"),
    "long with no header": (long("", "{d:%FT%T},{s},{x}"), {}, "column 2 as the sensor"),
}


@pytest.mark.parametrize("export", TIMED)
def test_readings_as_tools_export_them(notebook, export):
    text, keys, note = TIMED[export]
    found = readings(text, **keys)
    assert (found.sensors, found.times.tolist()) == (("a", "b", "c"), SECONDS)
    assert_array_equal(found.values, FIELD)
    assert note in said(notebook) if note else not notebook.notes


@pytest.mark.parametrize(
    "row",
    ["{0} {1} {2}", "{d:%F %T}," + ROW, "{d:%F %T} {0} {1} {2}", "{t}," + ROW],
)
def test_with_no_header_no_row_is_lost_and_sensors_count_from_0(notebook, row):
    found = readings(wide("", row))
    assert found.sensors == ("0", "1", "2")
    assert_array_equal(found.values, FIELD)
    assert "it has no header" in said(notebook)


def test_with_no_header_a_first_column_of_even_steps_is_no_sensor(notebook):
    assert_array_equal(readings(wide("", "{n}00.0," + ROW)).values, FIELD)
    assert "count the rows are passed over: column 1" in said(notebook)


def test_a_clock_from_zero_keeps_its_unit_however_far_it_counts():
    assert readings("time,a\n0,1\n2e12,2\n").times.tolist() == [0, 2e12]
    assert readings("millis,a\n7e8,1\n8e8,2\n").times.tolist() == [7e5, 8e5]


def test_a_counter_stays_if_it_is_asked_for_and_a_ramp_is_only_named(notebook):
    text = wide("time,a,id,ramp", "{t},{0},{n},{m}.5")
    assert readings(text).sensors == ("a", "ramp")
    assert "only go one way, as clocks and meters do: ramp" in said(notebook)
    assert readings(text, columns=["a", "id"]).sensors == ("a", "id")


def test_a_number_that_is_also_a_name_is_a_place_and_text_is_the_name(notebook):
    text = wide("time,3,4,2", "{t}," + ROW)
    assert (readings(text, columns=["2", "3"]).sensors, notebook.notes) == (("3", "2"), [])
    assert readings(text, columns=[2, 3]).sensors == ("3", "4")
    assert 'for the one called 2, write "2"' in said(notebook)


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(
    ("code", "keys", "is_gap", "note"),
    [
        (-200, {}, True, "taken for a gap"),
        (-9999, {}, True, "taken for a gap"),
        (999.9, {}, True, "taken for a gap"),
        (-200, {"missing": []}, False, "list it in missing"),
        (-200, {"valid": [-300, 50]}, False, "list it in missing"),
        (-1, {}, False, "-1 lies far from all other readings, 3 times"),
        (-1, {"missing": -1}, True, "rows"),
        ("ERR", {"missing": [7, "err"]}, True, "rows"),
    ],
)
def test_codes_for_gaps(notebook, is_long, code, keys, is_gap, note):
    rows = [f"{t},a,{code}\n{t},b,20\n" if is_long else f"{t},{code},20,20\n" for t in (1, 2, 3)]
    text = long("time,node,value", "{t},{s},{x}") if is_long else wide("time,a,b,c", "{t}," + ROW)
    found = readings(text + "".join(rows), **keys)
    assert_array_equal(found.values[:, 0], [*[np.nan if is_gap else code] * 3, *FIELD[:, 0]])
    assert note in said(notebook)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (long(INFLUX, HUMIDITY, TEMPERATURE), {"bin": 3600}, 'where = { _field = "temperature" }'),
        (",2024-03-14,2024-03-15\na,1,2\nb,3,5\n", {}, "its columns are times. Transpose it"),
        ('{"feeds": []}\n', {}, "this is JSON, not a table"),
        ("a,b\nabout 1.5,2\n2.5,3\n", {}, "line 2, column 1: 'about 1.5' is not a usable"),
        (NOAA, {}, "datatype tells apart: TMAX, PRCP"),
        (long("time,node,what,value", "{t},{s},t,{x}", "{t},{s},rh,{y}"), {}, "what tells apart"),
        (NOAA, {"where": {"datatype": "tmax"}}, "In datatype it has 'TMAX', 'PRCP'"),
        (NOAA, {"where": {"datatyp": "TMAX"}}, "Set where .* Did you mean 'datatype'"),
        (GHCN, BY_NUMBER | {"value_column": 12}, "there is no column 12"),
        (GHCN, BY_NUMBER | {"value_column": 1}, "one column has two roles"),
        (long("time,room,t,rh", "{t},{s},{x},{y}"), {"bin": 60}, "set sensor_column and value_col"),
        (wide("time,a,b", "{t},{0},{1} °C"), {}, "column 3: '.* °C' is not a usable number"),
        (wide("time,a,b", "{t},{0},off"), {"columns": [*"ab"]}, "missing lists words for a gap"),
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
    ("rows", "note"),
    [
        (["{t},{s},t,{x}", "{t}.5,{s},rh,{y}"], "the readings differ much by what (t, rh)"),
        (["{t},{s},1,{x}", "{t},{s},2,{y}"], "If they differ in one of what, keep one with where"),
    ],
)
def test_what_may_be_several_quantities_is_named_also_in_bins(notebook, rows, note):
    readings(long("time,node,what,value", *rows), bin=3600)
    assert note in said(notebook)


def test_sensors_in_different_units_are_named(notebook):
    readings(long("time,node,unit,value", "{t},{s},u{k},{x}"))
    assert "sensors differ in unit (u0, u1, u2)" in said(notebook)


def test_a_comment_names_a_covariance_unless_it_is_prose():
    for comment, names in (("# s1 s2", ("s1", "s2")), ("# my matrix", ("0", "1"))):
        assert saved(Sensing, "covariance", f"{comment}\n2 1\n1 2\n").calibrate(1).sensors == names


def test_a_covariance_may_have_numbered_rows_unless_those_are_its_names_in_another_order():
    assert saved(Sensing, "covariance", ",a,b\n0,2,1\n1,1,2\n").calibrate(1).sensors == ("a", "b")
    with pytest.raises(InputError, match="Put both in one order"):
        saved(Sensing, "covariance", ",1,0\n0,2,1\n1,1,2\n").calibrate(1)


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
def test_what_an_agents_own_file_has_beside_its_readings_is_named_or_refused(more):
    workload = {"kind": "sensing", "readings": "{agent}.csv", "bin": 3600} | more
    Path("0.csv").write_text(wide("time,kind,value,rh", "{t},t,{0},{1}"))
    notes = " ".join(load(document("ring:1", workload=workload)).notebook.notes)
    assert "numbers are passed over: rh" in notes
    assert "text are passed over: kind" in notes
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
        "t.csv: text parted by commas, long time: _time sensor: room value: _value"
        " passed over: column 1, result, table, _field; 3 lines above the table",
        "costs.csv: text parted by semicolons, with decimal commas"
        " element: element cost: cost passed over: by",
        "net.txt: an edge list, as text parted by spaces"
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
