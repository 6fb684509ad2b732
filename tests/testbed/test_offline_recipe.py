"""The `pip download` of docs/raspberry-pi.md fetches all that deploy may ask a board for."""

import email
import io
import re
import shlex
import tomllib
import zipfile

from packaging.requirements import Requirement

from agentd.testbed.wheel import build_wheel
from tests.support import REPOSITORY


def names(requirements):
    return {Requirement(one).name for one in requirements}


def test_the_recipe_covers_what_a_deployment_with_metrics_requires():
    page = (REPOSITORY / "docs/raspberry-pi.md").read_text().replace("\\\n", " ")
    (recipe,) = re.findall(r"^pip download .*", page, re.MULTILINE)
    checkout, _, extras = shlex.split(recipe)[-1].rstrip("]").partition("[")
    project = tomllib.loads((REPOSITORY / checkout / "pyproject.toml").read_text())["project"]
    fetched = names(project["dependencies"])
    for extra in filter(None, extras.split(",")):
        fetched |= names(project["optional-dependencies"][extra])

    with zipfile.ZipFile(io.BytesIO(build_wheel(["metrics"]))) as wheel:
        (about,) = (name for name in wheel.namelist() if name.endswith("/METADATA"))
        required = names(email.message_from_bytes(wheel.read(about)).get_all("Requires-Dist"))
    assert required - fetched == set()
