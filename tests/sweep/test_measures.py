"""A sweep's `measure`, and the paired differences between its series."""

import csv
import re
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import agentd
from agentd.sweep.differences import differences
from agentd.sweep.measure import Outcome, outcome_of
from agentd.sweep.plan import PlannedRun, load_plan
from tests.commands import invoke
from tests.support import REPOSITORY, document, write_files, write_toml


@pytest.fixture(autouse=True)
def drawn(in_a_folder, monkeypatch):
    """Sweeps run in this process, and their panels are listed here in place of being drawn."""
    panels = []
    monkeypatch.setattr("agentd.cli.sweep.signal.signal", lambda *_: None)
    monkeypatch.setattr("agentd.sweep.workers.local_workers", lambda _: ThreadPoolExecutor(1))
    monkeypatch.setattr("agentd.sweep.chart.write_chart", lambda _, new: panels.extend(new) or [])
    return panels


def sweep(code=None, status=0, **keys):
    if code:
        write_files({"lab/m.py": code})
        keys = {"measure": "m.py:f"} | keys
    Path("lab").mkdir(exist_ok=True)
    write_toml(Path("lab/s.toml"), {"launch": document("ring:2"), "seeds": 2} | keys)
    return invoke("sweep", "lab/s.toml", "--out", "out", status=status)


def rows(name):
    return list(csv.DictReader(Path("out", name).read_text().splitlines()))


def test_the_manuals_ratio_to_the_optimum(drawn):
    manual = (REPOSITORY / "docs/sweeps.md").read_text()
    write_files(dict(re.findall(r"```\w+\n# (areas\.py|ratio\.toml)\n(.*?)```", manual, re.S)))
    invoke("sweep", "ratio.toml", "--out", "out")
    ratios = [float(row["ratio"]) for row in rows("runs.csv")]
    assert 1 - 1 / np.e < min(ratios) < max(ratios) == 1
    assert float(rows("means.csv")[0]["mean"]) == statistics.fmean(ratios[:5])
    assert [point.x for point in drawn[0].series[""]] == [2, 4]


def test_columns_are_in_every_table_and_a_run_may_leave_one_out():
    code = """import numpy as np
def f(result):
    seed = result.data["settings"]["seed"]
    return {"twice": np.float64(2 * result.value)} | ({"=first": np.True_} if seed == 1 else {})
"""
    sweep(code, series={"a": {}, "b": {"constraint.k": 1}})
    runs = rows("runs.csv")
    assert all(float(row["twice"]) == 2 * float(row["value"]) for row in runs)
    assert [row["'=first"] for row in runs] == ["1", "", "1", ""]
    for table in ("means.csv", "differences.csv"):
        assert {row["measure"] for row in rows(table)} == {"value", "twice", "'=first"}


def test_the_function_and_its_imports_count_in_the_ledger_and_in_the_repeat():
    write_files({"lab/helper.py": "n = 1"})
    code = "def f(result):\n    import helper\n    return {'n': helper.n}\n"
    sweep(code)
    assert "of which 0 are" in sweep(code).stdout
    invoke("sweep", "out/repeat.toml", "--out", "again")
    assert Path("again/runs.csv").read_text() == Path("out/runs.csv").read_text()
    write_files({"lab/helper.py": "n = 2"})
    with pytest.raises(agentd.InputError, match=r"helper\.py has changed since"):
        load_plan("out/repeat.toml", [], "sim")
    sweep(code)
    assert [row["n"] for row in rows("runs.csv")] == ["2", "2"]


def test_an_error_ends_the_sweep_with_its_line_and_keeps_what_was_measured():
    write_files({"lab/helper.py": "\n\ndef inverse(x):\n    return 1 / x\n"})
    code = "import helper\nf = lambda r: {'n': helper.inverse(r.data['settings']['seed'] - 2)}"
    (line,) = sweep(code, status=2, seeds=3).stderr.splitlines()
    assert re.search(r"helper\.py, line 4: ZeroDivisionError.* at the run seed=2", line)
    first, second, _ = rows("runs.csv")
    assert (first["n"], second["status"], bool(second["value"])) == ("-1.0", "failed", True)
    assert "of which 0 are" in sweep(code, seeds=1).stdout


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        ("0.5", "returned 0.5. Return a dict"),
        ("{'value': 1}", "'value', a name that runs.csv has a use for"),
        ("{'seed': 1}", "'seed', a name"),
        ("{'constraint.k': 1}", "'constraint.k', a name"),
        ("{'details.x': 1}", "'details.x', a name"),
        ("{3: 1}", "a column called 3"),
        ("{'n': '1'}", "'1' as 'n'. Return a finite number"),
        ("{'n': None}", "None as 'n'"),
        ("{'n': float('nan')}", "nan as 'n'"),
        ("{'n': 10**400}", "as 'n'"),
        ("sys.exit(0)", "m.py, line 2: RuntimeError: it exits"),
    ],
)
def test_a_bad_return_is_told_once(returned, words):
    done = sweep(f"import sys\nf = lambda r: {returned}", 2, grid={"constraint.k": [1]}, seeds=1)
    (line,) = done.stderr.splitlines()
    assert words in line


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("m.py", "names no function in a file"),
        ("m.py:g", "has no 'g'"),
        ("m.py:f", "is not a function"),
        ("absent.py:f", r"absent\.py"),
    ],
)
def test_a_bad_name_is_refused_before_anything_runs(measure, words):
    with pytest.raises(agentd.InputError, match=words):
        sweep("f = 3", measure=measure)
    assert not Path("out").exists()


def test_a_plot_of_a_column_that_never_comes_is_refused_and_costs_no_run():
    with pytest.raises(agentd.InputError, match=r"'ration' for no run\. Did you mean 'ratio'"):
        sweep(code := "f = lambda r: {'ratio': 1}", plot=[{"y": "ration"}])
    assert "of which 0 are" in sweep(code, plot=[{"y": "ratio"}]).stdout


def test_a_failed_run_is_not_given_to_the_function():
    done = sweep("f = lambda r: 1 / 0", status=1, grid={"run.timeout": [0.001]})
    assert "2 of 2 runs failed" in done.stderr


def test_an_edit_during_the_sweep_ends_it():
    code = (
        "import pathlib\ndef f(r):\n    pathlib.Path(__file__).write_text('f = len')\n    return {}"
    )
    assert "m.py: it has changed since the sweep began" in sweep(code, status=2).stderr
    assert [row["status"] for row in rows("runs.csv")] == ["ok", "failed"]


def test_what_a_protocol_sent_is_a_column_where_the_result_has_it():
    result = agentd.simulate(document("ring:2")).data
    sent = {"protocol_messages": 3, "protocol_bytes": 40}
    assert outcome_of(result | sent, []).numbers.items() >= sent.items()
    older = {key: result[key] for key in result if key not in sent}
    assert not outcome_of(older, []).numbers.keys() & sent.keys()


def test_the_differences_are_those_of_the_paired_t_test():
    series = {"plain": {}, "lean": {"constraint.k": 2}, "=later": {"seed": 3}}
    grid, plot = {"workload.sites": [8, 12]}, [{"y": "value"}, {"y": "bytes"}]
    done = sweep(series=series, grid=grid, plot=plot, seeds=4)
    runs, table = rows("runs.csv"), rows("differences.csv")
    assert ",".join(table[0]) == "measure,workload.sites,series,minus,pairs,mean,low,high"
    assert [row["pairs"] for row in table] == ["4", "2", "2"] * 4
    for row in table[0], table[2], table[3], table[5]:
        here = [run for run in runs if run["workload.sites"] == row["workload.sites"]]
        ours, theirs = (
            {run["seed"]: float(run["value"]) for run in here if run["series"] == row[side]}
            for side in ("series", "minus")
        )
        pairs = np.array([(ours[seed], theirs[seed]) for seed in ours.keys() & theirs.keys()])
        interval = stats.ttest_rel(*pairs.T).confidence_interval()
        assert [float(row["low"]), float(row["high"])] == pytest.approx(interval)
        assert float(row["mean"]) == pytest.approx(np.mean(interval))
    assert re.search(r"value, workload.sites = 8: lean minus plain is -.* 4 pairs\)", done.stdout)
    assert "6 more are in differences.csv" in done.stdout
    assert "paired" not in sweep().stdout
    assert not Path("out/differences.csv").exists()


def test_a_pair_is_a_seed_with_the_means_of_its_sound_repeats():
    tries = {
        "a": [(1, 1, "ok"), (1, 3, "ok"), (2, 5, "ok"), (3, 9, "ok"), (4, 9, "failed")],
        "b": [(1, 3, "ok"), (2, 99, "disturbed"), (2, 8, "ok"), (3, 99, "timeout"), (4, 1, "ok")],
        "c": [(3, 10, "ok"), (3, 12, "ok")],
    }
    made = [
        (PlannedRun({"series": name, "seed": seed}, None, ""), Outcome(status, None, {"value": x}))
        for name in tries
        for seed, x, status in tries[name]
    ]
    two, single, none = differences(["value", "bound"], [], made)
    assert (two.pairs, two.mean) == (2, 2)
    assert two[-2:] == pytest.approx(stats.ttest_rel([3, 8], [2, 5]).confidence_interval())
    assert (single[4:], str(single)) == ((1, 2, None, None), "value: c minus a is +2 (1 pair)")
    assert none[4:] == (0, None, None, None)
    assert "no seed" in str(none)
