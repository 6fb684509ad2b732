#!/usr/bin/env python3
"""An `on_change` command that makes a cache's folder hold what its agent has chosen.

    fetch.py ORIGIN FOLDER

The folder FOLDER/AGENT is this command's alone: all else in it is deleted. Names come from a log,
so anyone on the network can make one up. One that is no plain path within the folder is left out.
"""

import json
import os
import shutil
import sys
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

PARTIAL = ".partial"
LONGEST_PART_BYTES = 255
TIMEOUT_SECONDS = 10


class NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object) -> None:
        """Only the origin is asked."""


def path_of(target: str) -> Path | None:
    """Where nginx looks for it, within the folder. A query makes it another file than that."""
    if not target.startswith("/") or "?" in target:
        return None
    parts = urllib.parse.unquote_to_bytes(target).split(b"/")[1:]
    if any(not 0 < len(one) <= LONGEST_PART_BYTES or one[:1] == b"." or 0 in one for one in parts):
        return None
    return Path(*map(os.fsdecode, parts))


def drop_all_but(wanted: set[Path], folder: Path) -> None:
    for parent, folders, files in os.walk(folder, topdown=False):
        for path in (Path(parent, name) for name in (*files, *folders)):
            if path.is_dir() and not path.is_symlink():
                if not any(path.iterdir()):
                    path.rmdir()
            elif path.is_symlink() or path.relative_to(folder) not in wanted:
                path.unlink()


def fetch(origin: str, path: Path, folder: Path) -> str | None:
    """Returns the trouble, if another try may help."""
    url = f"{origin.rstrip('/')}/{urllib.parse.quote(os.fsencode(path))}"
    opener = urllib.request.build_opener(NoRedirects, urllib.request.ProxyHandler({}))
    try:
        with opener.open(url, timeout=TIMEOUT_SECONDS) as reply:
            with (folder / PARTIAL).open("wb") as file:
                shutil.copyfileobj(reply, file)
            if reply.length:
                return f"{url}: it was cut short"
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / PARTIAL).replace(folder / path)
    except urllib.error.HTTPError as error:
        return f"{url}: {error}" if error.code >= 500 else None
    except (FileExistsError, IsADirectoryError, NotADirectoryError):
        return None  # One name cannot be both a file and a folder.
    except OSError as error:
        return f"{url}: {error}"
    finally:
        (folder / PARTIAL).unlink(missing_ok=True)
    return None


def main() -> str | None:
    origin, caches = sys.argv[1:]
    told = json.load(sys.stdin)
    folder = Path(caches, told["agent"])
    folder.mkdir(parents=True, exist_ok=True)
    # An element is `cache/file`. Following `elements` makes the command safe to repeat.
    paths = (path_of(element.partition("/")[2]) for element in told["elements"])
    wanted = {path for path in paths if path}
    drop_all_but(wanted, folder)
    missing = (path for path in sorted(wanted) if not os.path.lexists(folder / path))
    return "; ".join(filter(None, [fetch(origin, path, folder) for path in missing])) or None


if __name__ == "__main__":
    sys.exit(main())
