"""Do what request.json asks, and print the reply. Any Python 3 can read this file."""

import json
import sys
from pathlib import Path


def main() -> "dict[str, object]":
    if sys.hexversion < 0x030B0000:
        problem = "its python3 is " + sys.version.split()[0]
        return {"error": problem + ". Install 3.11 or later, as in Raspberry Pi OS Bookworm"}

    from .operations import OPERATIONS
    from .shell import HostError

    request = json.loads(Path("request.json").read_text())
    try:
        return {"result": OPERATIONS[request["operation"]](**request["arguments"])}
    except (HostError, OSError) as error:
        return {"error": str(error)}


if __name__ == "__main__":
    # On a line of its own, whatever a login script has printed.
    print("\n" + json.dumps(main()))
