import json

import pytest

from tests.commands import invoke
from tests.processes import wait_for

pytestmark = pytest.mark.processes


def serve_alone(testbed, *args, **kwargs):
    served = testbed.serve("a", "--once", "--state", testbed.folder / "state", *args, **kwargs)
    status, result = served.finish()
    assert status == 0
    return result


def test_state_outlives_the_process(testbed):
    testbed.write("a", k=None)
    selection = serve_alone(testbed)["selection"]
    assert not serve_alone(testbed)["warnings"]
    state = json.loads((testbed.folder / "state" / "a.state.json").read_text())
    assert (state["format"], state["starts"], set(state["holding"])) == (3, 2, set(selection))


@pytest.mark.long
@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda text: text[: len(text) // 2], "is torn"),
        (lambda text: text.replace('"agent":"a"', '"agent":"z"'), "belongs to agent z"),
        (lambda text: text.replace('"format":3', '"format":9'), "is in format 9"),
        (lambda text: text.replace('"holding":[', '"holding":["x",'), "does not allow"),
    ],
)
def test_a_torn_or_foreign_file_is_set_aside_with_a_warning(testbed, spoil, reason):
    testbed.write("a", k=None)
    serve_alone(testbed)
    path = testbed.folder / "state" / "a.state.json"
    path.write_text(spoilt := spoil(path.read_text()))

    (warning,) = serve_alone(testbed)["warnings"]
    assert reason in warning
    assert path.with_name("a.state.json.aside-1").read_text() == spoilt
    assert json.loads(path.read_text())["starts"] == 1


def test_a_full_disk_does_not_stop_the_agent(testbed):
    invoke("keys", testbed.write("a", k=None).launch)
    no_room = ["sh", "-c", 'ulimit -f 0; exec "$@"', "sh"]
    served = testbed.serve("a", "--out", testbed.folder / "out", prefix=no_room)
    served.expect("done")
    wait_for(lambda: any("without saving" in one["message"] for one in served.logged("warning")))

    served.process.terminate()
    status, result = served.finish()
    assert (status, result["status"]) == (0, "ok")
    assert not list((testbed.folder / "out").glob(".*.tmp"))
