"""`agentd sim`."""

from agentd.cli.options import AsJson, LaunchSpec, Out, Overrides
from agentd.cli.run import run_all
from agentd.config.launch import load_launch
from agentd.launcher.simulator import simulate


def sim(
    spec: LaunchSpec, overrides: Overrides = None, out: Out = None, as_json: AsJson = False
) -> None:
    """Run the same agents in one process, in virtual time. One seed gives one run."""
    run_all("sim", simulate, load_launch(spec, overrides or ()), out, as_json)
