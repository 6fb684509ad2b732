"""Readings that lie far out, and rows on change only, in finished and growing files alike."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from agentd.agent.config import AgentConfig
from agentd.config.loading import build_launch
from agentd.errors import InputError
from agentd.inputs.readings.far import far_readings
from agentd.workloads.timeline import Feed
from tests.exports import read_readings, remedies, said
from tests.support import DATA, document, load, needs_data

pytestmark = pytest.mark.usefixtures("in_a_folder")

FILE, NAN = Path("0.csv"), np.nan
FIELD = (20 + np.random.default_rng(5).normal(size=(60, 3))).round(2)


def spoilt(**columns):
    """By sensor, the values that take the place of its first readings."""
    values = FIELD.copy()
    for name, odd in columns.items():
        values[: len(odd), "abc".index(name)] = odd
    return values


def write(values, form="wide"):
    if form == "long":
        rows = [f"{t},{'abc'[n]},{x}" for (t, n), x in np.ndenumerate(values)]
    else:
        rows = [",".join(map(str, [t, *row])) for t, row in enumerate(values)]
    FILE.write_text("\n".join(["time,sensor,value" if form == "long" else "time,a,b,c", *rows, ""]))


def followed(**keys):
    Path("sensors.csv").write_text("sensor,agent\na,0\nb,0\nc,0\n")
    own = {"readings": "{agent}.csv", "catalogue": "sensors.csv", "follow": True, "bin": 1}
    return document("ring:1", workload={"kind": "sensing"} | own | keys)


def read(values, form, **keys):
    write(values, form)
    if form != "growing":
        return read_readings(FILE, **keys).values
    # The file grows line by line, so that its first reading has none to be far from.
    launch, lines = load(followed(**keys)), FILE.read_text().splitlines(keepends=True)
    FILE.write_text("")
    config = AgentConfig.of(launch, 0)
    for line in lines:
        with FILE.open("a") as file:
            file.write(line)
        config.capabilities[Feed].poll(lambda _: None)
    return config.timeline.bins.table()[1]


FORMS = pytest.mark.parametrize("form", ["wide", "long", "growing"])


@FORMS
@pytest.mark.parametrize(
    ("odd", "keys"),
    [
        ({"a": [85]}, {}),
        ({"a": [85, 0, 122.2]}, {}),
        ({"a": [-9999] * 40 + [-999]}, {}),
        ({"a": [-9999]}, {"missing": ["ERR"]}),
        ({"a": [85] * 5, "c": [85] * 4}, {}),
        ({"b": [1e20]}, {}),
    ],
    ids=["one", "a twentieth", "two codes", "beside missing", "in two columns", "a huge code"],
)
def test_far_readings_that_are_few_or_surely_a_code_are_gaps(form, odd, keys):
    expected = spoilt(**{name: [NAN] * len(values) for name, values in odd.items()})
    assert_allclose(read(spoilt(**odd), form, **keys), expected)


@FORMS
@pytest.mark.parametrize("keys", [{}, {"missing": ["ERR"]}])
@pytest.mark.parametrize("odd", [[122.2] * 4, [-200] * 15, list(range(100, 110))])
def test_more_are_refused_with_a_key_that_drops_them_and_one_that_keeps_them(form, odd, keys):
    with pytest.raises(InputError, match=f"{len(odd)} readings of b lie far") as caught:
        read(spoilt(b=odd), form, **keys)
    drop, keep = remedies(caught.value).values()
    assert_allclose(read(spoilt(b=odd), form, **keys | drop), spoilt(b=[NAN] * len(odd)))
    assert_allclose(read(spoilt(b=odd), form, **keys | keep), spoilt(b=odd))


def test_a_daemon_goes_on_without_them_and_says_so():
    write(spoilt(b=[122.2] * 6))
    config = AgentConfig.of(build_launch(followed(), Path("launch.toml")), 0)
    assert_allclose(config.timeline.bins.table()[1], spoilt(b=[NAN] * 6))
    assert (
        "122.2 lies far from the other readings of b"
        in config.capabilities[Feed].first_complaint.brief
    )


def test_a_code_in_one_column_is_a_reading_in_another(notebook):
    values = spoilt(a=[999.9])
    values[:, 2] = np.resize([999.9, 1000.1, 1000.4, 999.9, 1000.2], 60)
    assert np.argwhere(np.isnan(read(values, "wide"))).tolist() == [[0, 0]]
    assert said(notebook).endswith("left out: 1 from a")


def test_the_rule_says_nothing_of_a_column_that_mostly_rests():
    values = spoilt(a=[0] * 55 + [0.2, 0.4, 3, 0.2, 41])
    assert_array_equal(read(values, "wide"), values)


@needs_data
def test_few_real_readings_are_far():
    molene = {"sensor_column": "numer_sta", "value_column": "t"}
    for name, keys in {"molene_long.csv.gz": molene, "intel_temperature.csv": {}}.items():
        found, kept = (
            read_readings(DATA / "sensors" / name, **keys, **x) for x in ({}, {"missing": []})
        )
        assert_array_equal(found.values, kept.values)


@pytest.mark.parametrize(("end", "is_torn"), [("2", True), ("2\n", False), ("20.5", False)])
def test_a_last_number_that_a_power_cut_has_shortened_is_refused(end, is_torn):
    FILE.write_text("time,a\n" + "".join(f"{t},{8 + t}.5\n" for t in range(12)) + f"12,{end}")
    if is_torn:
        with pytest.raises(
            InputError, match=r"last row has no line end, and ends in '2'.*remove that row"
        ):
            read_readings(FILE)
    else:
        assert read_readings(FILE).values[-1] == float(end)


HISTORY = """entity_id,state,last_changed,hvac_action,temperature
sensor.hall,20,1970-01-01T00:00:00.000Z
sensor.hall,24,1970-01-01T00:02:45.000Z
sensor.hall,unavailable,1970-01-01T00:04:00.000Z
sensor.loft,7,1970-01-01T00:01:00.000Z
sensor.loft,9,1970-01-01T00:05:30.000Z
climate.boiler,heat,1970-01-01T00:00:00.000Z,heating,21
"""
HELD = [[20, NAN], [20, 7], [21, 7], [24, 7], [NAN, 7], [NAN, 8]]


def test_in_home_assistants_history_a_reading_stands_until_the_next():
    FILE.write_text(HISTORY)
    assert_array_equal(read_readings(FILE, bin=60).values, HELD)
    assert_array_equal(read_readings(FILE, bin=60, fill="none").values[:, 1], [NAN, 7, NAN, 9])


def test_fill_holds_readings_in_any_table():
    FILE.write_text("time,a,b\n0,20,\n60,,7\n165,24,\n330,,9\n")
    held = read_readings(FILE, bin=60, fill="hold").values
    assert_array_equal(held, [*HELD[:4], [24, 7], [24, 8]])


@pytest.mark.parametrize("keys", [{}, {"fill": "hold"}])
def test_a_reading_cannot_stand_until_one_that_is_yet_to_come(keys):
    FILE.write_text(HISTORY)
    with pytest.raises(InputError, match=r"fill: it needs finished files|cannot be followed"):
        load(followed(**keys))


@pytest.mark.parametrize("at", [1, 3])
def test_a_torn_date_in_a_growing_file_holds_up_no_later_line(at):
    lines = ["time,a,b,c", *(f"1970-01-01 00:00:0{t},1,2,3" for t in range(8))]
    lines.insert(at, "4-03-12 10:00,1,2,3")
    FILE.write_text("\n".join(lines) + "\n")
    assert AgentConfig.of(load(followed()), 0).timeline.bins.table()[0].tolist()[-7:] == [
        *range(1, 8)
    ]


@pytest.mark.parametrize(
    ("rows", "last", "is_far"), [(21, 36, False), (21, 37, True), (9, 108, False), (9, 999, True)]
)
def test_far_is_three_spans_away_and_among_few_readings_twenty(rows, last, is_far):
    values = np.array([*np.resize([5, 1, 9, 3, 7], rows) + 3.0, last])
    assert far_readings(values).tolist() == [False] * rows + [is_far]


def test_a_growing_file_is_judged_by_its_latest_readings_alone(monkeypatch):
    monkeypatch.setattr("agentd.inputs.readings.growing.JUDGED_READINGS", 20)
    values = FIELD.copy()
    values[48:, 0] += 100
    write(FIELD)
    config = AgentConfig.of(build_launch(followed(), Path("launch.toml")), 0)
    for t in range(60, 72):
        with FILE.open("a") as file:
            file.write(f"{t},{values[t - 12, 0]},,\n")
        config.capabilities[Feed].poll(lambda _: None)
    assert_allclose(config.timeline.bins.table()[1][60:, 0], values[48:, 0])


def test_a_growing_file_takes_the_keys_that_a_finished_one_does():
    text = "Mesures: été\nété\ntime!a!b!c\n0!1,250!2!3\n1!4!5!6\n"
    FILE.write_bytes(text.encode("cp1252"))
    keys = {"encoding": "windows-1252", "skip": 2, "separator": "!", "decimal": ","}
    config = AgentConfig.of(load(followed(**keys)), 0)
    assert config.timeline.bins.table()[1].tolist() == [[1.25, 2, 3], [4, 5, 6]]
    assert read_readings(FILE, **keys).values.tolist() == [[1.25, 2, 3], [4, 5, 6]]
    assert not config.capabilities[Feed].first_complaint
