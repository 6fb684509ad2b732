"""A broken library or a full memory gets one line, with the remedy."""

import os

import pytest

from agentd.protocols.greedy import Greedy
from tests.processes import agentd
from tests.support import document, sim, write_toml

NO_CURVE = """import zmq
def unsupported(*_): raise zmq.ZMQError(zmq.ENOTSUP)
zmq.has, zmq.curve_keypair, zmq.curve_public = lambda _: False, unsupported, unsupported"""
NO_MEMORY = """import numpy
def refuse(*_, **__): raise MemoryError
numpy.rint = refuse"""
REINSTALL = "pip install --force-reinstall --only-binary :all: pyzmq"


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize(
    ("module", "code", "command", "words"),
    [
        ("zmq", "raise ImportError('libzmq.so.5: cannot open it')", "doctor", REINSTALL),
        ("sitecustomize", NO_CURVE, "run", REINSTALL),
        ("sitecustomize", NO_CURVE, "keys", REINSTALL),
        ("sitecustomize", NO_MEMORY, "sim", "memory ran out. Give a part of the data"),
    ],
    ids=["pyzmq", "CURVE", "CURVE for keys", "memory"],
)
def test_one_line_and_no_traceback(tmp_path, module, code, command, words):
    (tmp_path / f"{module}.py").write_text(code)
    launch = write_toml(tmp_path / "launch.toml", document("ring:2"))
    done = agentd(command, launch, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    (line,) = done.stderr.splitlines()
    assert done.returncode
    assert words in line
    assert not (tmp_path / "keys").exists()


def test_an_agent_whose_memory_runs_out_fails_the_run_with_the_remedy(monkeypatch):
    async def refuse(*_):
        raise MemoryError

    monkeypatch.setattr(Greedy, "run", refuse)
    outcome = sim("ring:2")
    assert "memory ran out. Give a part" in outcome.result["reason"]
    assert "trace" not in outcome.of("error")[0]
