"""Where runs are made: on this machine's cores, on a Dask cluster, or on a testbed."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path

from agentd.config.launch import build_launch
from agentd.daemon.daemon import allow_many_files
from agentd.errors import InputError
from agentd.extras import require_extra
from agentd.launcher.netns import Network
from agentd.sweep import testbed
from agentd.sweep.folders import claim
from agentd.sweep.measure import Job, Outcome, World, measure
from agentd.sweep.plan import Run
from agentd.testbed.deploy import Progress

CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    world: World
    jobs: int | None = None
    dask: str | None = None
    wheels: Path | None = None

    def prepare(self, runs: Sequence[Run], progress: Progress) -> None:
        """Refuse what cannot work there, before the first run."""
        points = {repr(run.labels | {"seed": 0}): run.job for run in runs}.values()
        launches = (build_launch(job.document, job.path) for job in points)
        if self.world == "testbed":
            testbed.prepare(launches, self.wheels, progress)
        for launch in launches if self.world == "netns" else ():
            allow_many_files()
            with contextlib.ExitStack() as stack:
                Network(launch, stack)

    def make(self, runs: Sequence[Run], out: Path) -> Generator[tuple[str, Outcome], None, None]:
        """Each run's key and outcome, as they finish."""
        jobs = {run.key: run.job for run in runs}
        if self.world in ("netns", "testbed"):
            jobs = {run.key: replace(run.job, folder=claim(run, out)) for run in runs}
        if self.world == "testbed":
            yield from testbed.run_on_hosts(jobs, self.wheels)
            return
        # Runs at once would disturb each other's timing, which is what namespaces are used for.
        count = self.jobs or (1 if self.world == "netns" else None)
        with dask_workers(self.dask) if self.dask else local_workers(count) as executor:
            yield from run_jobs(jobs, executor)


def run_jobs(jobs: Mapping[str, Job], executor: Executor) -> Iterator[tuple[str, Outcome]]:
    keys = {executor.submit(measure, job): key for key, job in jobs.items()}
    for future in as_completed(keys):
        try:
            outcome = future.result()
        except BrokenExecutor:
            outcome = Outcome("failed", "a worker died; if memory is short, lower --jobs")
        except Exception as error:
            outcome = Outcome("failed", f"its worker failed ({type(error).__name__}: {error})")
        yield keys[future], outcome


@contextlib.contextmanager
def local_workers(count: int | None) -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(count or len(os.sched_getaffinity(0)), context, _detach)
    try:
        yield pool
    except BaseException:
        for worker in multiprocessing.active_children():
            assert worker.pid
            with contextlib.suppress(ProcessLookupError):
                os.killpg(worker.pid, signal.SIGTERM)
            worker.terminate()
        raise
    finally:
        pool.shutdown()


@contextlib.contextmanager
def dask_workers(address: str) -> Iterator[Executor]:
    require_extra("dask", "--dask")
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        remedy = "Start one with `dask scheduler`, and give the address that it prints"
        raise InputError(f"--dask {address}", "no scheduler answers there", remedy) from None
    with client:
        yield client.get_executor(pure=False)


def _detach() -> None:
    """A worker and its agents are one process group, which ends when the sweep does."""
    os.setpgrp()

    def outlive_nobody() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.killpg(0, signal.SIGTERM)

    threading.Thread(target=outlive_nobody, daemon=True).start()
