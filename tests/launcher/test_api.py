import asyncio
import subprocess
import sys

import numpy as np
import pytest

import agentd
from tests.examples import SCRIPT
from tests.processes import read_output
from tests.support import document


@pytest.mark.long
@pytest.mark.processes
def test_the_manuals_script_runs_with_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    first, second = subprocess.check_output(
        [sys.executable, tmp_path / "script.py"], text=True
    ).splitlines()
    assert first.startswith("ok [")
    assert 0 < float(second) <= 1


def test_every_public_name_exists_and_no_other():
    assert all(callable(getattr(agentd, name)) for name in agentd.__all__)
    assert not hasattr(agentd, "Launch")


def test_a_dict_is_left_as_it_was_and_may_hold_paths_and_numpy_numbers(tmp_path):
    (tmp_path / "b.csv").write_text("client,x,y\nc,1,2\n")
    launch = document(workload={"kind": "facility", "benefit": tmp_path / "b.csv"}, k=2)
    result = agentd.simulate(launch, {"constraint.k": np.int64(1)}, out=tmp_path / "out")
    assert (result.selection, result.value, launch["constraint"]["k"]) == (["y"], 2, 2)
    assert read_output(tmp_path / "out") == (result.data, result.events)


def test_a_result_has_what_was_held_and_can_be_built_without_it():
    result = agentd.simulate(document("ring:2", "trial", run={"duration": 1}))
    assert result.held_value == result.data["held_value"] > 1
    assert result.held_share == result.data["held_share"] > 0
    assert agentd.Result("ok", None, [], [], 1, 2, 3, 4, {}, []).held_value is None


def test_simulate_works_inside_a_running_event_loop():
    async def notebook():
        return agentd.simulate(document())

    assert asyncio.run(notebook()).status == "ok"


def test_bad_input_raises_and_a_bad_run_returns():
    with pytest.raises(agentd.InputError, match=r"constraint\.k"):
        agentd.run(document(k=-1))
    result = agentd.simulate(document(), {"run.timeout": 0.001})
    assert result.status == "timeout"
    assert "run.timeout" in result.reason
