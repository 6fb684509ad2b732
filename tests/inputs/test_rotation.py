"""A followed log through the ways in which it is rotated."""

import gzip
from types import SimpleNamespace

import pytest

from agentd.inputs.requests.files import RequestFile
from agentd.workloads.caching.growing_log import GrowingLog
from tests.inputs.test_logs import NOON, Cache, common


def test_after_a_restart_a_rotated_table_has_its_predecessors_header(tmp_path):
    (tmp_path / "a.log.2.gz").write_bytes(gzip.compress(b"file,user\nold,u\n"))
    (tmp_path / "a.log.1").write_text("y,u\n")
    (tmp_path / "a.log").write_text("x,u\n")
    assert set(Cache(tmp_path).counts()) == {"x"}


def test_a_start_reads_the_present_log_after_the_rotated_one(tmp_path):
    (tmp_path / "a.log.1").write_text(f"{common(0, '/rotated')}\n")
    (tmp_path / "a.log").write_text(f"{common(1, '/present')}\n")
    files = []
    reader = SimpleNamespace(add=lambda request, age: files.append(request.file), age=lambda _: 0)
    log = GrowingLog(RequestFile(tmp_path / "a.log"), reader, forgets=True)
    while log.follower.is_behind:
        log.poll(print)
    assert files == ["/rotated", "/present"]


def test_a_server_may_go_on_writing_to_the_rotated_log(tmp_path):
    with (path := tmp_path / "a.log").open("w", buffering=1) as old:
        cache = Cache(tmp_path)
        path.rename(tmp_path / "a.log.1")
        path.touch()
        assert not cache.counts()
        old.write(common(NOON, "/late") + "\n")
    path.write_text(common(NOON, "/new") + "\n")
    assert set(cache.counts()) == {"/late", "/new"}


def hits(count, first=0):
    return "".join(f'{{"url": "/x", "time": {NOON + n}}}\n' for n in range(first, first + count))


@pytest.mark.parametrize(
    "rotated",
    ["a.log.1", "a.1.log", "a.log_20240201", "a-2024-02-01.log", "old/a.log.1", "old/a.1.log"],
)
@pytest.mark.parametrize("is_copy", [False, True])
def test_each_line_counts_once_after_any_rotation(tmp_path, rotated, is_copy):
    (tmp_path / "old").mkdir()
    (tmp_path / rotated).write_text(hits(110))
    (tmp_path / "a-2.log").write_text(hits(7))  # This is another agent's.
    (tmp_path / "a.log").write_text(hits(160) if is_copy else hits(50, 110))
    assert Cache(tmp_path, half_life=1e9).counts() == {"/x": pytest.approx(160)}


@pytest.mark.parametrize("copy", ["a.log.1", None])
def test_lines_that_copytruncate_takes_are_read_in_the_copy_or_missed_aloud(tmp_path, copy):
    (log := tmp_path / "a.log").write_text(hits(100))
    cache = Cache(tmp_path, half_life=1e9)
    if copy:
        (tmp_path / copy).write_text(hits(110))
    log.write_text(hits(50, 110))
    assert cache.counts() == {"/x": pytest.approx(160 if copy else 150)}
    assert ["cut back" in str(complaint) for complaint in cache.complaints] == [True] * (not copy)
