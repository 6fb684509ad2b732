"""Stopping an agent that no systemd supervises."""

import subprocess
import sys

import pytest

from agentd.config.run import Run
from agentd.testbed.host import services
from tests.support import write_toml

# It locks its pid file as an agent does, and takes a second to exit after SIGTERM.
SLOW_TO_STOP = """
import fcntl, os, signal, sys, time
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
with open(sys.argv[1], "w") as file:
    fcntl.flock(file, fcntl.LOCK_EX)
    print(os.getpid(), file=file, flush=True)
    print(flush=True)
    signal.sigwait([signal.SIGTERM])
    time.sleep(1)
    os._exit(0)
"""


@pytest.mark.processes
def test_a_stop_gives_an_agent_the_time_that_its_command_may_take(tmp_path, monkeypatch, stack):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(services, "STOP_SECONDS", 0.1)
    host = services.Detached()
    for folder in (host.config, host.folder("a")):
        folder.mkdir(parents=True)
    write_toml(host.config / "launch.toml", {"run": {"on_change": ["true"]}})
    command = [sys.executable, "-c", SLOW_TO_STOP, host.folder("a") / "pid"]
    agent = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    stack.callback(agent.kill)
    agent.stdout.readline()
    host.stop("a")
    assert agent.wait() == 0


def test_a_host_knows_the_default_timeout_though_it_cannot_import_it():
    assert Run().on_change_timeout == services.ON_CHANGE_SECONDS
