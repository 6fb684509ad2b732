"""A daemon loads what its launch names, and none of the other built-ins."""

import subprocess
import sys

import pytest

from agentd.protocols import PROTOCOLS
from agentd.workloads import WORKLOADS

SCRIPT = """
import sys
from agentd.agent.config import AgentConfig
from agentd.cli.app import make_app
from agentd.config.loading import load_launch

make_app(["serve"])
AgentConfig.of(load_launch(sys.argv[1], ["workload.assign=order", "topology=ring:3"]), 0)
print(*sys.modules)
"""


@pytest.mark.processes
@pytest.mark.parametrize(
    ("launch", "names"),
    [("facility", {"facility", "consensus-greedy"}), ("local", {"caching", "local"})],
)
def test_no_other_workload_protocol_or_command_is_imported(launch, names):
    loaded = subprocess.check_output([sys.executable, "-c", SCRIPT, launch], text=True).split()
    places = WORKLOADS.places | PROTOCOLS.places
    assert {name for name, place in places.items() if place.partition(":")[0] in loaded} == names
    unneeded = "report", "sweep", "testbed", "launcher", "inputs.graphs.xml", "results.conclusion"
    assert not {f"agentd.{module}" for module in unneeded}.intersection(loaded)
