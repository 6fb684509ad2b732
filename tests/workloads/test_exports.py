"""The same data as many tools export it. Each must give the same problem, or say why not."""

import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from agentd.maths.sparse_facility import Entries
from agentd.settings import parse
from agentd.workloads.caching.workload import Caching
from agentd.workloads.facility.workload import Facility
from agentd.workloads.sensing.workload import Sensing
from agentd.workloads.timeline import Feed
from tests.commands import invoke
from tests.support import document, load, sim, write_toml

FIELD = (20 + np.random.default_rng(3).normal(size=(12, 3))).round(1)
SECONDS = [1_710_000_000 + 3600 * n for n in range(12)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(kind, key, text, **keys):
    Path("t.csv").write_text(text)
    return parse(kind, {key: "t.csv"} | keys, Path("launch.toml"))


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


def said(notebook):
    return " ".join(notebook.notes)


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
    numbers = workload._benefits(workload.benefit, None, None).numbers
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


@pytest.mark.parametrize("kind", [Sensing, Facility, Caching])
@pytest.mark.parametrize(
    "keys", [{"columns": [1]}, {"where": {"a": 1}}, {"missing": 1}, {"sheet": "a"}]
)
def test_with_no_table_the_keys_are_refused(kind, keys):
    with pytest.raises(InputError, match=f"{next(iter(keys))}: it applies to"):
        parse(kind, keys, Path("launch.toml")).load(1, "workload")


@pytest.mark.parametrize("other", ["upper", "Upper.", "Uppér", "\uff35pper", "Upper\u200b"])
def test_a_run_names_parts_that_look_alike(other):
    Path("b.csv").write_text("client,a,b\nann,1,2\n")
    Path("parts.csv").write_text(f"element,part\na,Upper\nb,{other}\n")
    workload, parts = (
        {"kind": "facility", "benefit": "b.csv"},
        {"kind": "partition", "table": "parts.csv"},
    )
    (note,) = sim("ring:1", workload=workload, k=None, constraint=parts).result["notes"]
    assert note == f"parts.csv: names that look alike are kept apart: 'Upper' and {other!r}"


@pytest.mark.parametrize(
    ("files", "pair"),
    [
        ({"t.csv": "user,file\n7,a\n7,A\n"}, "'a' and 'A'"),
        ({"t.csv": "user,file\n7,a\n007,a\n"}, "in the requests are kept apart: '007' and '7'"),
        ({"t.csv": "user,file\n7,A\n"}, "in files.csv are kept apart: 'A' and 'a'"),
        ({"reach.csv": "user,cache\n7,left\n7.0,left\n"}, "'7' and '7.0'"),
        (
            {"reach.csv": "user,cache\n7,Left\n"},
            "in the topology are kept apart: 'Left' and 'left'",
        ),
        ({"files.csv": "a\nb\nB\n"}, "'b' and 'B'"),
        ({"files.csv": "name\na\n"}, "'name' is taken for a file"),
        ({"net.txt": "left right\nright Right\n"}, "'right' and 'Right'"),
        ({"files.csv": ",file\n0,a\n"}, None),
    ],
)
def test_names_that_look_alike_in_one_table_or_across_two(files, pair):
    plain = {"t.csv": "user,file\n7,a\n", "reach.csv": "user,cache\n7,left\n", "files.csv": "a\n"}
    for name, text in (plain | {"net.txt": "left right\n"} | files).items():
        Path(name).write_text(text)
    workload = {
        "kind": "caching",
        "requests": "t.csv",
        "reach": "reach.csv",
        "catalogue": "files.csv",
    }
    notes = " ".join(sim("net.txt", workload=workload, k=None).result["notes"])
    assert pair in notes if pair else not notes


def test_row_numbers_are_no_coordinate_of_a_vector():
    Path("b.csv").write_text("client,a,b\nann,1,0\nbob,0,1\n")
    Path("v.csv").write_text(",element,x,y\n1,a,1,1\n2,b,1,1\n")
    workload, vectors = (
        {"kind": "facility", "benefit": "b.csv"},
        {"kind": "linear", "table": "v.csv"},
    )
    assert sim("ring:1", workload=workload, k=None, constraint=vectors).result["value"] == 1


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


def test_a_run_has_the_notes_on_each_agents_own_file_and_not_without_end():
    Path("sites.csv").write_text("a\nb\n")
    for agent in range(42):
        Path(f"{agent}.csv").write_text("client,a,b,remark\nann,1,2,fine\n")
    workload = {"kind": "facility", "benefit": "{agent}.csv", "catalogue": "sites.csv"}
    notes = load(document("ring:42", workload=workload)).notebook.notes
    assert notes[1].startswith("1.csv: columns with no number are passed over: remark")
    assert notes[40:] == ["2 more notes on the files are left out"]
