"""Commands in this process, for those that start no agent and leave signals alone."""

from typer.testing import CliRunner

from agentd.cli.app import make_app


def invoke(*args, status=0):
    """Bad input is raised, as `InputError`."""
    done = CliRunner().invoke(make_app(), list(map(str, args)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done
