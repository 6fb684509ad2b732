"""What a deployment would send, checked without a host."""

import io
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from PIL import Image

from agentd import __version__
from agentd.config.loading import load_launch
from agentd.errors import InputError
from agentd.testbed.bundle import bundle
from agentd.testbed.deploy import Deployment
from agentd.testbed.wheel import build_wheel
from tests.processes import agentd
from tests.support import document, write_benefits, write_toml


def launch_with(folder, agents, **kwargs):
    write_toml(folder / "net.toml", {"agents": agents})
    return load_launch(str(write_toml(folder / "launch.toml", document("net.toml", **kwargs))))


def pair(a=None, b=None):
    first = {"address": "a.invalid:7400", "neighbours": ["b"]}
    return {"a": first | (a or {}), "b": {"address": "b.invalid:7400"} | (b or {})}


def unpack(launch, folder):
    for name, source in bundle(launch, ["a"]).items():
        if not name.startswith("keys/"):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(
                source if isinstance(source, bytes) else source.read_bytes()
            )


def test_a_host_reads_its_bundle_as_the_operator_read_the_launch(tmp_path):
    workload = write_benefits(tmp_path / 'a "b".csv', [[1, 2, 3], [3, 1, 0]])
    fault = [{"kind": "delay", "ms": 1e-7, "links": [["a", "b"]]}]
    launch = launch_with(tmp_path, pair(), workload=workload, fault=fault, run={"keys": "secret"})
    unpack(launch, tmp_path / "host")
    (tmp_path / 'a "b".csv').unlink()

    there = load_launch(str(tmp_path / "host/launch.toml"))
    assert (there.common_settings, there.faults) == (launch.common_settings, launch.faults)
    assert there.run.keys == tmp_path / "host/keys"


def test_a_plug_in_travels_and_keeps_its_name(tmp_path):
    (code := tmp_path / "mine.py").write_text("def count(chosen):\n    return len(chosen)\n")
    (tmp_path / "lab").mkdir()
    workload = {"kind": "../mine.py:count", "elements": 4, "monotone": True, "submodular": True}
    launch = launch_with(tmp_path / "lab", pair(), workload=workload)
    expected = launch.common_settings
    unpack(launch, tmp_path / "host")
    code.unlink()
    assert load_launch(str(tmp_path / "host/launch.toml")).common_settings == expected


def test_live_input_is_left_where_the_host_has_it(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("user,file\nu,f\n")
    (tmp_path / "reach.csv").write_text("user,cache\nu,a\nu,b\n")
    (tmp_path / "files.csv").write_text("file\nf\n")
    paths = {
        "requests": f"{tmp_path}/{{agent}}.csv",
        "reach": "reach.csv",
        "catalogue": "files.csv",
    }
    workload = {"kind": "caching", "follow": True, **paths}
    files = bundle(
        launch_with(tmp_path, pair(), workload=workload, protocol="trial", k=None), ["a"]
    )
    assert tomllib.loads(files["launch.toml"].decode())["workload"]["requests"] == paths["requests"]
    assert sorted(name.rpartition("/")[2] for name in files if "csv" in name) == [
        "files.csv",
        "reach.csv",
    ]


@pytest.mark.processes
def test_an_installed_package_builds_the_same_wheel_as_the_checkout(tmp_path):
    wheel = build_wheel()
    zipfile.ZipFile(io.BytesIO(wheel)).extractall(tmp_path)
    script = (
        "import sys, agentd.testbed.wheel as w;"
        "print(w.__file__, file=sys.stderr); sys.stdout.buffer.write(w.build_wheel())"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stderr.decode().startswith(str(tmp_path))
    assert done.stdout == wheel


def test_the_wheel_requires_an_extra_only_when_asked():
    plain, measured = (
        zipfile.ZipFile(io.BytesIO(build_wheel(extras))).read(
            f"agentd_submodular-{__version__}.dist-info/METADATA"
        )
        for extras in ([], ["metrics"])
    )
    (added,) = set(measured.splitlines()) - set(plain.splitlines())
    assert added.startswith(b"Requires-Dist: prometheus-client")
    assert b"extra" not in measured


@pytest.mark.processes
def test_a_dry_run_shows_each_hosts_files_and_neither_writes_nor_calls(tmp_path):
    launch = launch_with(tmp_path, pair(b={"ssh": "pi@b"}))
    done = agentd("deploy", launch.path, "--dry-run", env={"PATH": "/nowhere"})
    a, b = done.stdout.split("pi@b\n")
    assert ("keys/a.secret" in a, "keys/b.secret" in a, "keys/b.secret" in b) == (True, False, True)
    assert (done.returncode, (tmp_path / "keys").exists()) == (0, False)


@pytest.mark.parametrize(
    ("agents", "complaint"),
    [
        (pair(b={"ssh": "-oProxyCommand=x"}), r"agents\.b\.ssh: .* is not a destination"),
        (pair(b={"address": "localhost:1"}), r"agents\.b: it has no address on another machine"),
        (pair(b={"address": "a.invalid:8400"}), r"a needs a\.invalid:8400 for its control socket"),
    ],
)
def test_a_topology_that_cannot_be_deployed_is_refused(tmp_path, agents, complaint):
    with pytest.raises(InputError, match=complaint):
        Deployment.plan(launch_with(tmp_path, agents), wheels=None)


def test_files_that_are_named_as_on_windows_travel_too(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/sites.csv").write_text("s0\n")
    (tmp_path / "in/mine.py").write_text("import agentd\nclass Mine(agentd.Protocol): ...\n")
    for name in "ab":
        write_benefits(tmp_path / f"in/{name}.csv", [[1]])
    workload = {"kind": "facility", "benefit": "in\\{agent}.csv", "catalogue": "in\\sites.csv"}
    launch = launch_with(tmp_path, pair(), workload=workload, protocol="in\\mine.py:Mine")
    unpack(launch, tmp_path / "host")
    shutil.rmtree(tmp_path / "in")
    assert load_launch(str(tmp_path / "host/launch.toml")).share([0]).measure([0]) == 1


def test_a_host_gets_the_overrides_and_an_imported_topology_in_native_form(tmp_path):
    (tmp_path / "net.dot").write_text("graph { a -- b }")
    launch = write_toml(tmp_path / "launch.toml", document("net.dot"))
    files = bundle(load_launch(str(launch), ["constraint.k=7"]), ["a"])
    assert tomllib.loads(files["launch.toml"].decode())["constraint"]["k"] == 7
    assert tomllib.loads(files["topology.toml"].decode())["agents"]["a"] == {"neighbours": ["b"]}


@pytest.mark.parametrize("run", [{}, {"metrics": 9400}])
def test_metrics_bring_their_dependency(tmp_path, run):
    (wheel,) = Deployment.plan(launch_with(tmp_path, pair(), run=run), None).program.values()
    metadata = f"agentd_submodular-{__version__}.dist-info/METADATA"
    assert (b"prometheus-client" in zipfile.ZipFile(io.BytesIO(wheel)).read(metadata)) == bool(run)


def test_the_files_that_a_command_names_beside_the_launch_travel_and_a_secret_never(tmp_path):
    def shipped(*command):
        files = bundle(launch_with(tmp_path, pair(), run={"on_change": command}), ["a"])
        return [name for name in files if not name.startswith(("keys/", "launch", "topology"))]

    for name in ("bin/fetch.py", "python3", "keys/b.secret"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert shipped("python3", "./bin/fetch.py", "x" * 999, "bin", "/bin/sh") == ["bin/fetch.py"]
    with pytest.raises(InputError, match=r"\./fetch\.sh is not beside the launch file"):
        shipped("./fetch.sh")
    with pytest.raises(InputError, match="is a secret key"):
        shipped("cat", "keys/b.secret")


@pytest.mark.parametrize("named", ["m.yaml", "m.png"])
def test_a_host_gets_both_files_of_a_ros_map_and_what_reads_it(tmp_path, named):
    image = "images/m.pgm" if named == "m.yaml" else named
    (tmp_path / "images").mkdir()
    Image.new("L", (3, 2)).save(tmp_path / image)
    (tmp_path / "m.yaml").write_text(f"image: {image}\nnegate: 1\n")
    launch = launch_with(tmp_path, pair(), workload={"kind": "coverage", "map": named}, k=None)
    unpack(launch, tmp_path / "host")
    assert load_launch(str(tmp_path / "host/launch.toml")).common_settings == launch.common_settings
    (wheel,) = Deployment.plan(launch, None).program.values()
    about = zipfile.Path(io.BytesIO(wheel), f"agentd_submodular-{__version__}.dist-info/METADATA")
    assert "pillow" in about.read_text()


def test_a_trace_travels_to_every_host(tmp_path):
    (tmp_path / "links.csv").write_text("time,src,dst,pdr\n0,a,b,0.25\n")
    unpack(
        launch_with(tmp_path, pair(), fault=[{"kind": "trace", "file": "links.csv"}]),
        tmp_path / "host",
    )
    (tmp_path / "links.csv").unlink()
    (there,) = load_launch(str(tmp_path / "host/launch.toml")).faults
    assert there.trace().delivery((0, 1), 0) == 0.25
