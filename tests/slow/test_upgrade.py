"""Deploying over an earlier deployment, from an installed package."""

import io
import zipfile

from agentd.testbed.wheel import build_wheel
from tests.processes import agentd, wait_for
from tests.testbed.rack import WHEELS, Rack, needs_root


@needs_root
def test_other_code_of_the_same_version_and_other_agents_replace_the_old(tmp_path, stack):
    rack = Rack(tmp_path, stack, "a").start_sshd().write({"x": ("a", 7400), "y": ("a", 7401)})
    rack.agentd("deploy", "--wheels", WHEELS)

    zipfile.ZipFile(io.BytesIO(build_wheel())).extractall(installed := tmp_path / "installed")
    (installed / "agentd/novelty.py").touch()
    rack.write({"x": ("a", 7400), "z": ("a", 7401)}, k=1)
    done = agentd(
        "deploy", rack.launch, prefix=rack.laptop.prefix, env=rack.environment, cwd=installed
    )
    assert (done.returncode, done.stdout.split(None, 1)[1]) == (0, "started x, z (detached)\n")

    assert list(rack.machines["a"].home.rglob("site-packages/agentd/novelty.py"))
    names = [word for one in rack.processes("a") for word in one.cmdline() if "--id" in word]
    assert sorted(names) == ["--id=x", "--id=z"]
    assert len(wait_for(lambda: rack.json("collect", status=None)["selection"])) == 1
