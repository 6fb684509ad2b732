import pytest

from agentd.errors import InputError
from agentd.inputs.lists import read_names
from tests.exports import read_requests
from tests.support import DATA, needs_data


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "trace.csv").write_text(text)
        return tmp_path / "trace.csv"

    return save


def test_names_are_numbered_as_they_appear(saved):
    text = "Time;File;User;Count\n1970-01-02;007;bo;2,5\n1970-01-01;7;al;1\n1970-01-01;007;al;0\n"
    requests = read_requests(saved(text))
    assert (requests.users, requests.files) == (("bo", "al"), ("007", "7"))
    assert (requests.user_of.tolist(), requests.file_of.tolist()) == ([0, 1, 1], [0, 1, 0])
    assert (requests.counts.tolist(), requests.times.tolist()) == ([2.5, 1, 0], [86400, 0, 0])


def test_only_the_file_column_is_needed(saved):
    requests = read_requests(saved("url\nmy film\nmy song\nurl\nmy film\n"), file_column="url")
    assert (requests.users, requests.times, requests.files) == (None, None, ("my film", "my song"))
    assert (requests.user_of.tolist(), requests.counts.tolist()) == ([0, 0, 0], [1, 1, 1])


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("user,url\nal,a\n", {}, "no column is called 'file'"),
        ("time,type,path\n1,file,a\n2,folder,b\n", {}, "line 1: no column is called"),
        ("user,file\nal,a\n", {"count_column": "hits"}, "no column is called 'hits'"),
        ("user,file\nal,\n", {}, "line 2, column 2: a name is missing"),
        ("file,count\na,-1\n", {}, "'-1' is not a count"),
        ("file,count\na,\n", {}, "'' is not a count"),
        ("file,time\na,soon\n", {}, "'soon' is not a time"),
    ],
)
def test_refusals(saved, text, columns, message):
    with pytest.raises(InputError, match=message):
        read_requests(saved(text), **columns)


def test_reach_keeps_each_pair_once(saved):
    path = saved("Cache,User\nc1,al\nc2,al\nc1,al\n")
    assert read_names(path, "user", "cache") == [("al", "c1"), ("al", "c2")]


@needs_data
def test_the_cloudphysics_trace():
    requests = read_requests(DATA / "traces/cloudPhysicsIO.csv.gz", file_column="lbn")
    assert (len(requests.times), len(requests.files), requests.users) == (113_872, 48_974, None)
