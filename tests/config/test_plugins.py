import operator

import numpy as np
import pytest

import agentd
from tests import oracles, processes
from tests.examples import SOURCES, write_example
from tests.support import document, load, sim


def test_the_examples_are_short():
    lengths = {name: len(code.splitlines()) for name, code in SOURCES.items()}
    assert max(lengths["roots"], lengths["topics"]) < 25
    assert max(lengths["threshold"], lengths["restless"]) < 40


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize("world", [agentd.simulate, agentd.run])
def test_the_examples_run(tmp_path, world):
    results = {name: world(write_example(tmp_path, name)) for name in SOURCES}
    assert {result.status for result in results.values()} == {"ok"}
    roots, topics, patrol, threshold, restless, highest, polite = results.values()
    assert patrol.value == 9
    assert [agent["details"] for agent in highest.data["agents"].values()] == [{"highest": 4}] * 5
    assert len(polite.selection) == 9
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


@pytest.mark.processes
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


@pytest.mark.long
@pytest.mark.processes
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


@pytest.mark.parametrize(
    ("topology", "keys", "elements"),
    [
        ("trio", {}, "left middle right"),
        ("ring", {}, "0 1 2 3 4 5 6 7"),
        ("ring:2", {"elements": 3}, "0 1 2"),
        ("ring:2", {"elements": ["x", 7]}, "x 7"),
    ],
)
def test_the_elements_of_a_function(topology, keys, elements):
    launch = load(document(topology, workload={"kind": len, **keys}))
    assert launch.instance.elements == tuple(elements.split())


def test_a_function_that_is_said_not_to_be_monotone_is_refused_where_that_is_needed():
    with pytest.raises(agentd.InputError, match="needs a monotone objective"):
        load(document(protocol="exchange", workload={"kind": len, "monotone": False}))


def test_real_processes_cannot_be_given_a_function_itself():
    with pytest.raises(agentd.InputError, match="cannot be given a Python object"):
        agentd.run(document(workload={"kind": covered}))


class Weights(agentd.Workload):
    weights: list[float]

    def elements(self):
        return range(len(self.weights))

    def value(self, selection):
        return sum(self.weights[int(name)] for name in selection)


def test_a_class_may_have_a_value_and_its_keys_are_validated_by_their_types():
    result = agentd.simulate(document(workload={"kind": Weights, "weights": [1, 5, 2]}, k=2))
    assert (result.selection, result.value) == (["1", "2"], 7)
    with pytest.raises(agentd.InputError, match=r"workload\.weights: .* is not allowed"):
        agentd.simulate(document(workload={"kind": Weights, "weights": ["heavy"]}))


@pytest.mark.parametrize("is_lazy", [False, True])
def test_greedy_takes_a_zero_gain_and_never_a_negative_one(is_lazy):
    workload = {"kind": Weights(weights=[-1, 0, 2]).value, "elements": 3, "submodular": is_lazy}
    assert agentd.simulate(document("ring:2", workload=workload)).selection == ["2", "1"]


def test_what_a_node_and_a_problem_offer_and_what_a_decision_carries():
    seen = {}

    class Probe(agentd.Protocol):
        needs_whole = True

        async def run(self, node, problem):
            me = node.me
            await node.tick()
            seen[me] = {
                "heard": await node.exchange(f"from {me}"),
                "folded": [
                    await node.total(me + 1),
                    (await node.best(np.array([me, -me]))).tolist(),
                    await node.combine(me + 2, operator.mul),
                    await node.announce(me) == node.view.root,
                    node.rounds,
                ],
                "members": list(node.view.members),
                "whole": problem.whole.value([0]) == await node.total(problem.share.value([0])),
                "problem": (problem.names[0], int(problem.owners[4]), problem.seed),
                "draw": node.rng.random(),
            }
            return agentd.Decision([0], 9, 1e6, {"guess": 0.5}, {"figure": 3})

    data = agentd.simulate(document("path:3", {"name": Probe}, seed=5)).data
    assert [seen[me].pop("heard") for me in (0, 1)] == [{1: "from 1"}, {0: "from 0", 2: "from 2"}]
    assert len({one.pop("draw") for one in seen.values()}) == 3
    folded = {"folded": [6, [2, 0], 24, True, 5], "members": [0, 1, 2]}
    assert seen[0] == seen[1] == folded | {"whole": True, "problem": ("s1", 1, 5)}
    carried = [data[key] for key in ("rounds", "bound", "estimates", "details")]
    assert carried == [9, 1e6, {"guess": 0.5}, {"figure": 3}]


def test_a_switch_returns_the_first_reading_that_includes_it():
    readings = []

    class Eager(agentd.OnlineProtocol):
        async def on_tick(self, live, element):
            if not live.holds(element):
                readings.append((await live.switch(element, True)).value)

    launch = document("ring:2", {"name": Eager}, {"kind": Weights, "weights": [3]}, None)
    assert agentd.simulate(launch, {"run.duration": 2}).selection == ["0"]
    assert readings == [3]


def test_a_protocol_may_be_an_entry_point_and_limit_its_constraints(tmp_path, monkeypatch):
    code = "import agentd\nclass Picky(agentd.Protocol):\n    constraints = ('cardinality',)\n"
    (tmp_path / "picky.py").write_text(code)
    (info := tmp_path / "picky-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: picky\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[agentd.protocols]\npicky = picky:Picky\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert load(document(protocol="picky")).protocol.name == "Picky"
    with pytest.raises(agentd.InputError, match="needs a cardinality constraint"):
        load(document(protocol="picky", k=None))


@pytest.mark.parametrize(
    ("base", "trait", "value"),
    [
        (agentd.Protocol, "minimises", True),
        (agentd.Protocol, "is_timed", True),
        (agentd.OnlineProtocol, "is_timed", False),
        (agentd.PeerProtocol, "has_learners", True),
    ],
)
def test_a_trait_of_another_base_is_refused(base, trait, value):
    with pytest.raises(agentd.InputError, match=f"Mine sets {trait}, which is a trait of"):
        load(document(protocol={"name": type("Mine", (base,), {trait: value})}))


@pytest.mark.parametrize(
    ("base", "kinds", "words"),
    [
        (agentd.OnlineProtocol, ("knapsack",), "'knapsack' in its constraints, which has no slots"),
        (agentd.OnlineProtocol, ("none", "graphic"), "'graphic' .* Choose from none, cardinality"),
        (agentd.OnlineProtocol, None, "to None, which is no tuple"),
        (agentd.OnlineProtocol, (), "no tuple of kinds"),
        (agentd.OnlineProtocol, "cardinality", "no tuple of kinds"),
        (agentd.OnlineProtocol, ("cardinalty",), "no kind of constraint. Did you mean 'card"),
        (agentd.Protocol, ("cardinality", "knapsak"), "Did you mean 'knapsack'"),
        (agentd.Protocol, "cardinality", "no tuple of kinds"),
    ],
)
def test_constraints_that_cannot_be_are_refused(base, kinds, words):
    with pytest.raises(agentd.InputError, match=words):
        load(document(protocol={"name": type("Mine", (base,), {"constraints": kinds})}))


def sides(**body):
    names = ["0/left", "0/right", "1/left", "1/right"]
    body |= {"elements": lambda self: names, "value": lambda self, selection: len(selection)}
    return {"kind": type("Sides", (agentd.Workload,), body)}


@pytest.mark.parametrize(
    ("topology", "workload", "held"),
    [
        ("path:2", sides(), ["1/left", "1/right"]),
        ("path:2", sides() | {"assign": "order"}, ["0/right", "1/right"]),
        ("path:2", sides(owner=lambda self, name: int("left" in name)), ["0/left", "1/left"]),
        ("path", sides(owner=lambda self, name: int(name == "0/left")), ["0/left"]),
    ],
)
def test_who_owns_an_element(topology, workload, held):
    assert sim(topology, workload=workload, k=4).of("hold", "1")[-1]["elements"] == held


def test_elements_that_name_no_agents_are_dealt_out_with_a_note():
    (note,) = sim("path:1", workload=sides()).result["notes"]
    assert "dealt out in turn" in note


def test_an_owner_must_be_an_agent():
    with pytest.raises(agentd.InputError, match="the topology has no agent 'pi'"):
        sim("path:2", workload=sides(owner=lambda self, name: "pi"))


def test_a_seed_with_no_default_is_the_launchs():
    def value(**body):
        body |= {"__annotations__": {"seed": int}, "value": lambda self, s: self.seed * len(s)}
        return sim(workload={"kind": type("Drawn", (agentd.Workload,), body)}, k=1, seed=7).result[
            "value"
        ]

    assert (value(), value(seed=2)) == (7, 2)
