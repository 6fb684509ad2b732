"""`agentd sim`."""

from agentd.cli.options import AsJson, LaunchSpec, Out, Overrides
from agentd.cli.run import run_all
from agentd.config.faults import refuse_tc
from agentd.config.launch import load_launch
from agentd.launcher.simulator import simulate


def sim(
    spec: LaunchSpec, overrides: Overrides = None, out: Out = None, as_json: AsJson = False
) -> None:
    """Run the same agents in one process, in virtual time. One seed gives one run."""
    launch = load_launch(spec, overrides or ())
    refuse_tc(launch.faults, launch.path)  # Before an earlier run is moved for nothing.
    run_all("sim", simulate, launch, out, as_json)
