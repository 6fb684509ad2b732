import pytest

import agentd
from tests import oracles, processes
from tests.api.examples import SOURCES, write_example
from tests.support import document, load


def test_the_examples_are_short():
    lengths = {name: len(code.splitlines()) for name, code in SOURCES.items()}
    assert max(lengths["roots"], lengths["topics"]) < 25
    assert max(lengths["threshold"], lengths["restless"]) < 40


@pytest.mark.parametrize("world", [agentd.simulate, agentd.run])
def test_the_examples_run(tmp_path, world):
    results = {name: world(write_example(tmp_path, name)) for name in SOURCES}
    assert {result.status for result in results.values()} == {"ok"}
    roots, topics, threshold, restless = results.values()
    assert roots.selection == ["9", "8", "7"]
    assert roots.bound >= roots.value == pytest.approx(27**0.5)
    assert (topics.selection, topics.value) == (["art", "maths"], 6)
    assert threshold.value >= 0.95 * threshold.data["baselines"]["greedy"]
    assert len(restless.selection) == 9


def covered(selection):
    return len({(int(name) * step) % 11 for name in selection for step in (1, 2, 5)})


@pytest.mark.parametrize(
    "protocol", ["greedy", "consensus-greedy", {"name": "exchange", "samples": 20}, "trial"]
)
def test_a_plain_function_works_with_the_built_in_protocols(protocol):
    result = agentd.simulate(
        document("ring:6", protocol, {"kind": covered}, 2, run={"duration": 5})
    )
    assert result.value == covered(result.selection) == oracles.brute_force(covered, "012345", 2)
    assert result.bound is None


def test_a_whole_function_keeps_its_scale_when_agents_are_missing():
    kill = [{"kind": "kill", "agents": [0]}]
    result = agentd.simulate(document("ring:4", workload={"kind": covered}, k=2, fault=kill))
    assert "0" not in result.selection
    assert result.value == covered(result.selection)


def test_an_entry_point_is_found_and_listed(tmp_path, monkeypatch):
    (tmp_path / "shapes.py").write_text("def size(selection):\n    return len(selection)\n")
    (info := tmp_path / "shapes-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: shapes\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[agentd.workloads]\nsize = shapes:size\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert agentd.simulate(document(workload={"kind": "size"})).value == 3
    assert "From shapes:size" in processes.agentd("list", cwd=tmp_path).stdout


def test_neighbours_must_have_the_same_code_though_not_in_the_same_place(tmp_path):
    def settings(folder, code):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "f.py").write_text(f"def f(selection):\n    return {code}\n")
        return load(document(workload={"kind": f"{tmp_path / folder}/f.py:f"})).common_settings

    assert settings("a", "len(selection)") == settings("b", "len(selection)") != settings("c", "0")


@pytest.mark.parametrize(
    ("code", "complaint"),
    [
        ("def f(s:\n", r"f\.py, line 1: SyntaxError"),
        ("import absent\n", r"f\.py, line 1: ModuleNotFoundError"),
        ("def g(s):\n    return 0\n", "has no 'f'"),
        ("def f(s):\n    return 1 / len(s)\n", r"f\.py, line 2: ZeroDivisionError"),
        ("def f(s):\n    return 1\n", "the empty set is 1, not 0"),
        ("def f(s):\n    pass\n", "is None, not a finite number"),
        ("class f:\n    pass\n", "subclass of agentd.Workload"),
    ],
)
def test_a_broken_plugin_is_bad_input_with_its_line(tmp_path, code, complaint):
    (tmp_path / "f.py").write_text(code)
    with pytest.raises(agentd.InputError, match=complaint):
        agentd.simulate(document(workload={"kind": f"{tmp_path}/f.py:f"}))


def test_an_error_during_the_run_fails_it_with_the_reason():
    def moody(selection):
        return 1 / (len(selection) != 3) * len(selection)

    result = agentd.simulate(document("ring:5", workload={"kind": moody}))
    assert result.status == "failed"
    assert "ZeroDivisionError" in result.reason


@pytest.mark.parametrize(
    ("code", "claim", "status", "words"),
    [
        ("len(s) ** 0.5", "true", 0, "no counter-example in 500 samples"),
        ("len(s) ** 2", "false", 0, "to {} gains 1, but adding"),
        ("len(s) ** 2", "true", 2, "f is not submodular: adding"),
        ("len(s) % 2", "false", 0, "} gains -1"),
    ],
)
def test_check_shows_a_counter_example(tmp_path, code, claim, status, words):
    (tmp_path / "f.py").write_text(f"def f(s):\n    return {code}\n")
    changes = ["--set", "workload.kind=f.py:f", "--set", f"workload.submodular={claim}"]
    done = processes.agentd("check", "facility", *changes, cwd=tmp_path)
    assert done.returncode == status
    assert words in done.stdout + done.stderr
