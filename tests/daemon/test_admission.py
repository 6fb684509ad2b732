"""Who gets in. The clients here are the test's own, and call the test's own daemon."""

import json
import stat

import pytest
import zmq

from agentd.daemon.transport.listener import SECRET_LENGTH
from agentd.mesh import codec
from tests.processes import PATIENCE_SECONDS, agentd

pytestmark = pytest.mark.processes

QUICK = {"failure_timeout": 1}
KEYLESS = QUICK | {"insecure": True}
HELLO = codec.encode_frame(codec.Hello(1, 0, 0, "another", {"seed": "a stranger's"}))


@pytest.fixture
def keys(testbed):
    testbed.write(run=QUICK)
    assert agentd("keys", testbed.launch).returncode == 0
    return testbed.folder / "keys"


@pytest.fixture
def call():
    """Sends frames to a port, and keeps the connection open until the test ends."""
    context, sockets = zmq.Context(), []

    def call(port, *messages, claim="b", secret=None, server=None):
        sockets.append(socket := context.socket(zmq.DEALER))
        socket.routing_id = b"0" * SECRET_LENGTH + claim.encode()
        if secret:
            socket.curve_secretkey, socket.curve_serverkey = secret, server
            socket.curve_publickey = zmq.curve_public(secret)
        socket.connect(f"tcp://127.0.0.1:{port}")
        for parts in messages:
            socket.send_multipart(parts)
        return socket

    yield call
    context.destroy(linger=0)


def secret_of(keys, name):
    return json.loads((keys / f"{name}.secret").read_text())["secret"].encode()


def public_of(keys, name):
    return json.loads((keys / "public.json").read_text())["keys"][name].encode()


def test_secrets_are_private_and_never_replaced(testbed, keys):
    before = {path.name: path.read_bytes() for path in keys.iterdir()}
    assert {stat.S_IMODE(path.stat().st_mode) for path in keys.glob("*.secret")} == {0o600}
    assert "every agent has one" in agentd("keys", testbed.launch).stdout
    assert {path.name: path.read_bytes() for path in keys.iterdir()} == before


@pytest.mark.long
def test_agents_with_lasting_keys_finish(testbed, keys):
    agents = [testbed.serve(name, "--once") for name in "abc"]
    assert [served.finish()[0] for served in agents] == [0, 0, 0]


def test_only_a_neighbours_key_gets_a_message_in(testbed, keys, call):
    a, port, server = testbed.serve("a"), testbed.ports["a"], public_of(keys, "a")
    a.expect("start")

    call(port, [HELLO])
    a.expect("warning", "no key")
    call(port, [HELLO], secret=zmq.curve_keypair()[1], server=server)
    a.expect("warning", "its key is not listed")
    call(port, [HELLO], secret=secret_of(keys, "c"), server=server)
    a.expect("warning", "its key is that of c, not a neighbour")
    call(port, [HELLO], secret=secret_of(keys, "b"), server=public_of(keys, "c"))
    a.expect("warning", "the wrong public key for this agent")
    assert {entry["kind"] for entry in a.logged("warning")} == {"refused"}

    # The very same frame does get in with b's key, whatever name the caller claims.
    call(port, [HELLO], claim="c", secret=secret_of(keys, "b"), server=server)
    a.expect("warning", "b runs other launch settings")


def test_a_routing_id_that_is_taken_over_speaks_for_its_new_key(testbed, keys, call):
    b, server = testbed.serve("b"), public_of(keys, "b")
    b.expect("start")
    for name in "ac":
        call(testbed.ports["b"], [HELLO], claim="a", secret=secret_of(keys, name), server=server)
        b.expect("warning", f"{name} runs other launch settings")


@pytest.mark.long
def test_an_agent_whose_key_is_refused_says_so(testbed, keys):
    other = testbed.folder / "other"
    agentd("keys", testbed.launch, "--out", other)
    public = json.loads((other / "public.json").read_text())
    public["keys"]["a"] = public_of(keys, "a").decode()
    (other / "public.json").write_text(json.dumps(public))

    a, b = testbed.serve("a"), testbed.serve("b", "--set", f"run.keys={other}")
    b.expect("warning", "a does not list this agent's key")
    a.expect("warning", "is its public key here the right one?")


def test_bad_frames_from_a_neighbour_are_counted_and_dropped_and_logged_once(testbed, call):
    a = testbed.write("ab", run=KEYLESS).serve("a", "--once")
    a.expect("start")
    bad = [[b""], [b"\x03future"], [b"\x02\xc1"], [b"\x02" * 100_000], [HELLO, b"second part"]]
    call(testbed.ports["a"], *bad * 20, [HELLO])
    a.expect("warning", "other launch settings")

    testbed.serve("b", "--once")
    status, result = a.finish()
    assert (status, result["agents"]["a"]["dropped"]) == (0, 100)
    assert [entry["kind"] for entry in a.logged("warning")].count("dropped") == 1


def test_a_neighbour_with_another_wire_version_is_named(testbed, call):
    a = testbed.write("ab", run=KEYLESS).serve("a")
    a.expect("start")
    hello_of_version_1 = bytes.fromhex("01950001000080")
    call(testbed.ports["a"], *[[hello_of_version_1]] * 20, [HELLO])
    a.expect("warning", "other launch settings")
    first, _ = (entry["message"] for entry in a.logged("warning"))
    assert "from b: its wire version is 1, and this agent speaks 3. Run one release" in first


def test_without_keys_a_caller_that_is_no_neighbour_is_refused(testbed, call):
    a = testbed.write(run=KEYLESS).serve("a")
    a.expect("start")
    call(testbed.ports["a"], [HELLO], claim="c")
    a.expect("warning", "does not give a neighbour's name")


def test_serve_refuses_an_outside_address_without_keys(testbed):
    done = agentd("serve", testbed.write(host="192.0.2.1").launch, "--id", "a")
    assert done.returncode == 2
    assert "not a loopback address" in done.stderr
    assert "insecure = true" in done.stderr


@pytest.mark.long
@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda path: path.chmod(0o644), "chmod 600"),
        (lambda path: path.unlink(), "the secret key of a is missing"),
        (lambda path: path.write_text("{"), "damaged"),
        (lambda path: path.with_stem("b").replace(path), "not the secret of a's public key"),
    ],
)
def test_a_bad_secret_is_refused_with_a_remedy(testbed, keys, spoil, complaint):
    spoil(keys / "a.secret")
    done = agentd("serve", testbed.launch, "--id", "a")
    assert done.returncode == 2
    assert complaint in done.stderr


def test_a_frame_over_1_mib_is_dropped_and_one_over_2_mib_closes_the_connection(testbed, call):
    a = testbed.write("ab", run=KEYLESS).serve("a")
    a.expect("start")
    caller = call(testbed.ports["a"], [b"\x02" * (2**20 + 1)])
    a.expect("warning", "the limit is 1,048,576")
    with caller.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
        caller.send(b"\x02" * (2**21 + 1))
        assert monitor.poll(PATIENCE_SECONDS * 1000)
        caller.disable_monitor()
