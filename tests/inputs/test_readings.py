import numpy as np
import pytest
from numpy.testing import assert_array_equal

from agentd.errors import InputError
from agentd.workloads.sensing.calibration import screen
from tests.exports import read_readings

NAN = np.nan
FORMS = {
    "wide": "time,01,02\n1200,3,6\n0,1,4\n600,2,NA\n",
    "wide, with the time last": "01,02,Time\n1,4,0\n2,,600\n3,6,1200\n",
    "wide, with date and time": (
        "Date;Time;01;02\n01.01.1970;00:00;1,0;4\n01.01.1970;00:10;2;\n01.01.1970;00:20;3;6\n"
    ),
    "long": "time,sensor,value\n0,01,1\n0,02,4\n1200,02,6\n600,01,2\n1200,01,3\n",
    "long, other names": "mote,temp,time\n01,1,0\n02,4,0\n01,2,600\n01,3,1200\n02,6,1200\n",
    "intel": (
        "1970-01-01 00:00:26.98 1 01 0.5 35.8  2.6\n"
        "1970-01-01 00:01:00.1 2 01 1.5 35.8 46.9 2.6\n"
        "1970-01-01 00:09:59.9 2 02 4 35.8 46.9 2.6\n"
        "1970-01-01 00:10:00 3 01 2 35.8 46.9 \n"
        "1970-01-01 00:11:00 3 02  35.8 46.9 2.6\n"
        "1970-01-01 00:12:00 3  99 35.8 46.9 2.6\n"
        "1970-01-01 00:21:00 4 01 3 35.8 46.9 2.6\n"
        "1970-01-01 00:22:00 4 02 6 35.8 46.9 2.6\n"
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "r.txt").write_text(text)
        return read_readings(tmp_path / "r.txt", **keys)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_matrix_in_time_order(read, form):
    readings = read(FORMS[form])
    assert (readings.sensors, readings.times.tolist()) == (("01", "02"), [0, 600, 1200])
    assert_array_equal(readings.values, [[1, 4], [2, NAN], [3, 6]])


def test_keys_name_the_columns(read):
    text = "sta,at,t,rain\na,5,1,0\nb,5,2,0\na,6,3,9\nb,6,4,9\n"
    assert read(text, time_column="AT", sensor_column="sta", value_column="t").values.tolist() == [
        [1, 2],
        [3, 4],
    ]
    assert read(FORMS["intel"], value_column="voltage").values[0].tolist() == [2.6, 2.6]


@pytest.mark.parametrize("text", ["a,b\n3,4\n1,2\n", "run,a,b\nlate,3,4\nearly,1,2\n"])
def test_rows_without_times_keep_their_order(read, text):
    readings = read(text)
    assert (readings.times, readings.values.tolist()) == (None, [[3, 4], [1, 2]])


@pytest.mark.parametrize(
    "text",
    [
        "time,a,b\n0,1,5\n9,3,122\n25,7,8\n",
        "time,sensor,value\n0,a,1\n1,b,5\n8,b,122\n9,a,3\n25,a,7\n29,b,8\n",
    ],
)
def test_invalid_readings_are_dropped_before_bins_are_averaged(read, notebook, text):
    readings = read(text, bin=10, valid=[0, 40])
    assert (readings.times.tolist(), readings.values.tolist()) == ([0, 20], [[2, 5], [7, 8]])
    assert "outside 0 to 40 are left out: 1 from b" in notebook.notes[0]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (FORMS["intel"], "name no mote are left out: 1"),
        (FORMS["long"] + "0,01,3\n", "repeat a sensor and a time are averaged: 1"),
    ],
)
def test_what_a_rule_left_out_is_said(read, notebook, text, note):
    read(text)
    assert note in " ".join(notebook.notes)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,a\n", {}, "no reading"),
        ("time,a,a\n0,1,2\n", {}, "more than one sensor is called a"),
        ("time,a\n2024-01-01,1\nTotal,1\n", {}, "'Total' is not a time"),
        ("run,a,b\nfirst,1,2\nTotal,1,2\n", {}, "looks like a sum"),
        ("time,a,b\n0,1,warm\n1,2,3\n", {}, "line 2, column 3"),
        ("a,b\n1,2\n", {"bin": 5}, 'time_column = "a"'),
        ("time,sensor,t,rain\n0,a,1,2\n", {}, 'value_column = "rain"'),
        ("time,sta,t\n0,1,5\n0,2,5\n1,1,6\n1,2,7\n", {}, 'sensor_column = "sta"'),
        ("time,sensor,value\n0,a,1\n1,b,2\n2,a,1\n3,b,2\n", {}, "Set bin"),
        (",".join(f"s{n}" for n in range(5001)) + "\n" + "1," * 5001, {}, "limit of 5,000"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_sparse_sensors_are_left_out_by_name(read, notebook):
    readings = read("time,a,b,c\n0,1,2,\n1,2,1,\n2,3,,\n3,1,,5\n4,2,3,6\n5,,,\n")
    kept = screen(readings, 0.5, "r")
    assert (kept.sensors, kept.times.tolist()) == (("a", "b"), [0, 1, 2, 3, 4])
    assert "fewer than 3 readings are left out: c" in notebook.notes[0]
    assert screen(readings, 0.4, "r").sensors == ("a", "b", "c")


def test_broken_sensors_are_named_and_kept(read, notebook):
    kept = screen(read("a,b,c,dying,dead\n20,20,21,20,5\n22,23,23,122,5\n"), 0.5, "r")
    wild, stuck = notebook.notes
    assert ": dying (20 to 122)." in wild
    assert stuck.endswith(": dead")
    assert len(kept.sensors) == 5


def test_stuck_sensors_are_named_even_if_most_are_stuck(read, notebook):
    screen(read("a,b,c\n20,5,7\n22,5,7\n"), 0.5, "r")
    (stuck,) = notebook.notes
    assert stuck.endswith("stuck at one value: b, c")


def test_a_sensor_looks_broken_beyond_two_and_a_half_times_the_median_range(read, notebook):
    screen(read("a,b,c,d,e\n0,0,0,0,0\n10,10,10,25,26\n"), 0.5, "r")
    (wild,) = notebook.notes
    assert ": e (0 to 26)." in wild


def test_a_sensor_with_one_reading_is_left_out_whatever_min_present_is(read):
    assert screen(read("a,b\n1,5\n2,\n"), 0, "r").sensors == ("a",)


@pytest.mark.parametrize("name", ["timestamp", "datetime", "date", "t", "epoch", "index", ""])
def test_the_usual_names_of_the_time_column(read, name):
    readings = read(f"{name},a,b\n9,3,4\n5,1,2\n")
    assert (readings.sensors, readings.times.tolist()) == (("a", "b"), [5, 9])


@pytest.mark.parametrize("name", ["sensor_id", "station", "moteid", "node", "device"])
def test_the_usual_names_of_the_sensor_column(read, name):
    assert read(f"time,{name},value,rain\n0,7,1,0\n0,8,2,0\n").sensors == ("7", "8")
