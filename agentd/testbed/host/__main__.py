"""Serve the operator, or with `once` answer request.json. Any Python 3 can read this file."""

import json
import sys

if __name__ == "__main__":
    if sys.hexversion < 0x030B0000:
        problem = "its python3 is " + sys.version.split()[0]
        remedy = "Install 3.11 or later, as in Raspberry Pi OS Bookworm"
        print("\n" + json.dumps({"error": problem + ". " + remedy}))
    else:
        from .session import answer, serve

        (answer if sys.argv[1:] == ["once"] else serve)()
