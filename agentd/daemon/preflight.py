"""Loads a launch as its agents will, so that a deploy learns of trouble before it stops any.

python -m agentd.daemon.preflight LAUNCH AGENT...
"""

import sys

from agentd.agent.config import AgentConfig
from agentd.config.loading import load_launch
from agentd.daemon.folder import require_own_holding_file
from agentd.daemon.keys import load_keyring
from agentd.errors import OUT_OF_MEMORY, InputError


def main(path: str, *agents: str) -> None:
    try:
        launch = load_launch(path)
        for me in (launch.topology.numbers[name] for name in agents):
            load_keyring(launch, me, launch.topology.address(me))
            require_own_holding_file(launch.run, launch.topology.names[me], launch.inputs())
            AgentConfig.of(launch, me, endless=True)
    except InputError as error:
        sys.exit(str(error))
    except MemoryError:
        sys.exit(OUT_OF_MEMORY)


if __name__ == "__main__":
    main(*sys.argv[1:])
