import pytest

from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from agentd.inputs import follower
from agentd.inputs.tail import Tail
from tests.support import document, load


class Cache:
    """Agent a's growing file, and what it makes of it."""

    def __init__(self, folder, text=None, **settings):
        self.path, self.complaints = folder / "a.csv", []
        (folder / "files.csv").write_text("x\nxy\nz\n")
        (folder / "reach.csv").write_text("user,cache\nu,a\n")
        if text is not None:
            self.path.write_text(text)
        paths = {"requests": "{agent}.csv", "catalogue": "files.csv", "reach": "reach.csv"}
        workload = {"kind": "caching", "follow": True} | {
            k: str(folder / v) for k, v in paths.items()
        }
        self.timeline = AgentConfig.of(
            load(document("ring", "trial", workload | settings, None)), 0
        ).timeline

    def append(self, text):
        with self.path.open("ab") as file:
            file.write(text.encode())

    def counts(self, t=0):
        self.timeline.poll(self.complaints.append)
        while self.timeline.is_behind:
            self.timeline.poll(self.complaints.append)
        return [self.timeline.at(t).measure([file]) for file in range(3)]


def test_a_half_written_line_waits_for_its_end(tmp_path):
    cache = Cache(tmp_path, "user,file\nu,z\nu,x")
    assert cache.counts() == [0, 0, 1]
    cache.append("y\r")
    assert cache.counts() == [0, 0, 1]
    cache.append("\n")
    assert (cache.counts(), cache.complaints) == ([0, 1, 1], [])


def test_a_file_may_appear_later(tmp_path):
    cache = Cache(tmp_path)
    assert cache.counts() == [0, 0, 0]
    cache.append("\ufeffFile;Count\nx;5\n")
    assert cache.counts() == [5, 0, 0]


@pytest.mark.parametrize("header", ["", "user,file\n"])
def test_a_rotated_file_is_read_to_its_end_and_then_its_successor(tmp_path, header):
    cache = Cache(tmp_path, "user,file\nu,x\n")
    cache.append("u,x\n")
    cache.path.rename(tmp_path / "a.csv.1")
    cache.append(f"{header}u,z\n")
    assert (cache.counts(), cache.complaints) == ([2, 0, 1], [])


@pytest.mark.parametrize("lines", [1, 9])
def test_a_file_that_was_cut_back_is_read_from_its_start_even_if_it_has_regrown(tmp_path, lines):
    cache = Cache(tmp_path, "user,file\nu,x\n")
    cache.path.write_text("u,z\n" * lines)
    assert cache.counts() == [1, 0, lines]


def test_bad_lines_are_skipped_with_their_place(tmp_path):
    cache = Cache(tmp_path, "file,count\nx,1\n")
    cache.append("x,many\n" + "x" * 200_000 + "\nz,2\n")
    assert cache.counts() == [1, 0, 2]
    assert [str(error).split(", ")[1][:6] for error in cache.complaints] == ["line 3", "line 4"]


def test_a_file_with_the_wrong_header_is_refused_at_the_start(tmp_path):
    with pytest.raises(InputError, match="no column is called 'file'"):
        Cache(tmp_path, "url\nx\n")


def test_a_window_forgets(tmp_path):
    cache = Cache(tmp_path, "file\nx\n", window=10)
    assert cache.counts(t=0) == [1, 0, 0]
    cache.append("z\n")
    assert [cache.counts(t) for t in (6, 11, 17)] == [[1, 0, 1], [0, 0, 1], [0, 0, 0]]


def test_an_agent_reads_its_file_once(tmp_path, monkeypatch):
    (tmp_path / "files.csv").write_text("x\ny\n")
    (tmp_path / "reach.csv").write_text("user,cache\nu,a\n")
    (tmp_path / "a.csv").write_text("user,file\nu,x\nu,x\nu,y\n")
    monkeypatch.chdir(tmp_path)
    paths = {"requests": "{agent}.csv", "catalogue": "files.csv", "reach": "reach.csv"}
    workload = {"kind": "caching", "follow": True, "window": 5, **paths}
    launch, tails = load(document("ring", "trial", workload, None)), []
    monkeypatch.setattr(follower, "Tail", lambda path, _: tails.append(path) or Tail(path))
    config = AgentConfig.of(launch, 0)
    assert (len(tails), config.share.measure([0])) == (1, 2)
    # An agent that joins an old run has a whole window for what it has just read.
    assert [config.share_at(t).measure([0]) for t in (1000, 1004, 1006)] == [2, 2, 0]


def test_an_early_line_with_two_readings_counts_once_a_later_one_explains_it(tmp_path):
    cache = Cache(tmp_path, "file;count\nx;1\n")
    cache.append("z;1,250\n")
    assert (cache.counts(), len(cache.complaints)) == ([1, 0, 0], 1)
    cache.append("xy;0,5\n")
    assert (cache.counts(), len(cache.complaints)) == ([1, 0.5, 1.25], 1)
