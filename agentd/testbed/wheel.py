"""A wheel of the very code that is running, be that a checkout or an installed package.

It is zipped here because an installed package has no build system, and a testbed no internet.
The same code gives the same bytes, which is how a host knows that it is up to date.
"""

import base64
import functools
import hashlib
import io
import zipfile
from collections.abc import Collection, Iterator
from importlib import metadata
from pathlib import Path

import agentd
from agentd.config.bundled import bundled

DISTRIBUTION = "agentd-submodular"
_STEM = f"agentd_submodular-{agentd.__version__}"
WHEEL_FILE = f"{_STEM}-py3-none-any.whl"


def build_wheel(extras: Collection[str] = ()) -> bytes:
    """Build the wheel. Its requirements include those of these extras."""
    return _build(tuple(extras))


@functools.cache  # A sweep deploys again and again, and all its runs must have the same code.
def _build(extras: tuple[str, ...]) -> bytes:
    files = {name: path.read_bytes() for name, path in sorted(_sources())}
    info = f"{_STEM}.dist-info"
    files |= {
        f"{info}/{name}": "\n".join([*lines, ""]).encode()
        for name, lines in _dist_info(extras).items()
    }
    record = [f"{name},sha256={_hash(content)},{len(content)}" for name, content in files.items()]
    files[f"{info}/RECORD"] = "\n".join([*record, f"{info}/RECORD,,", ""]).encode()

    wheel = io.BytesIO()
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return wheel.getvalue()


def _sources() -> Iterator[tuple[str, Path]]:
    package = Path(agentd.__file__).parent
    for path in package.rglob("*"):
        inside = path.relative_to(package)
        if path.is_file() and not {"__pycache__", "bundled"} & {*inside.parts}:
            yield f"agentd/{inside.as_posix()}", path
    # Only these are packed, because a checkout may have keys and private data beside them.
    for folder, suffix in (("launch", ".toml"), ("topologies", ".toml"), ("systemd", ".service")):
        for path in bundled(folder, suffix).values():
            yield f"agentd/bundled/{folder}/{path.name}", path


def _dist_info(extras: Collection[str]) -> dict[str, list[str]]:
    return {
        "METADATA": [
            "Metadata-Version: 2.1",
            f"Name: {DISTRIBUTION}",
            f"Version: {agentd.__version__}",
            f"Requires-Python: {metadata.metadata(DISTRIBUTION)['Requires-Python']}",
            *(f"Requires-Dist: {requirement}" for requirement in _requirements(extras)),
        ],
        "WHEEL": [
            "Wheel-Version: 1.0",
            "Generator: agentd",
            "Root-Is-Purelib: true",
            "Tag: py3-none-any",
        ],
        "entry_points.txt": ["[console_scripts]", "agentd = agentd.__main__:main"],
    }


def _requirements(extras: Collection[str]) -> Iterator[str]:
    for line in metadata.requires(DISTRIBUTION) or ():
        requirement, _, extra = line.partition("; extra == ")
        if not extra or extra.strip("'\"") in extras:
            yield requirement


def _hash(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
