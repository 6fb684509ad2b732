"""Where runs are made: on this machine's cores, on a Dask cluster, or on a testbed."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from queue import Empty, SimpleQueue

from agentd.config.loading import build_launch
from agentd.daemon.descriptors import allow_many_files
from agentd.errors import HaltError, InputError
from agentd.extras import require_extra
from agentd.launcher.forkserver import end_safe_path, safe_path
from agentd.launcher.netns import Namespaces
from agentd.sweep.folders import claim
from agentd.sweep.measure import Job, Outcome, World, measure
from agentd.sweep.plan import PlannedRun
from agentd.sweep.testbed import Testbed
from agentd.testbed.deploy import Progress

CONNECT_SECONDS, CHECK_SECONDS = 10, 3


@dataclass(frozen=True)
class Workers:
    world: World
    say: Callable[[str], None]
    jobs: int | None = None
    dask: str | None = None
    testbed: Testbed | None = None

    def prepared(
        self, runs: Sequence[PlannedRun], progress: Progress
    ) -> AbstractContextManager[None]:
        """Refuse what cannot work there, before the first run."""
        points = {repr(run.labels | {"seed": 0, "repeat": 0}): run.job for run in runs}.values()
        launches = (build_launch(job.document, job.path) for job in points)
        if self.testbed:
            return self.testbed.prepared(list(launches), progress)
        for launch in launches if self.world == "netns" else ():
            allow_many_files()
            with contextlib.ExitStack() as stack:
                Namespaces(launch, stack)
        return contextlib.nullcontext()

    def make(
        self, runs: Sequence[PlannedRun], out: Path
    ) -> Generator[tuple[str, Outcome], None, None]:
        """Yield each run's key and outcome as it finishes."""
        if self.testbed:
            for run in runs:
                yield run.key, self.testbed.make(replace(run.job, folder=claim(run, out)))
            return
        jobs = {run.key: run.job for run in runs}
        if self.world == "netns":
            jobs = {run.key: replace(run.job, folder=claim(run, out)) for run in runs}
        if self.dask:
            with dask_workers(self.dask, self.say) as (executor, check):
                yield from run_jobs(jobs, executor, check)
            return
        # Runs at once would disturb each other's timing, which is what namespaces are used for.
        count = self.jobs or (1 if self.world == "netns" else None)
        with safe_path(), local_workers(count) as executor:
            yield from run_jobs(jobs, executor)


def run_jobs(
    jobs: Mapping[str, Job], executor: Executor, check: Callable[[], None] = lambda: None
) -> Iterator[tuple[str, Outcome]]:
    """`check` is called while no run ends, and raises if none ever will."""
    keys = {executor.submit(measure, job): key for key, job in jobs.items()}
    ended: SimpleQueue[Future[Outcome]] = SimpleQueue()
    for future in keys:
        future.add_done_callback(ended.put)
    while keys:
        try:
            outcome = (future := ended.get(timeout=CHECK_SECONDS)).result()
        except Empty:
            check()
            continue
        except BrokenExecutor:
            outcome = Outcome("failed", "a worker died; if memory is short, lower --jobs")
        except Exception as error:
            check()
            outcome = Outcome("failed", f"its worker failed ({type(error).__name__}: {error})")
        yield keys.pop(future), outcome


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
def dask_workers(
    address: str, say: Callable[[str], None]
) -> Iterator[tuple[Executor, Callable[[], None]]]:
    """Yield an executor and its check. Dask's futures never end if their scheduler does."""
    require_extra("dask", "--dask")
    from distributed import Client

    # Dask logs a lost connection with tracebacks, and `check` says it in a line.
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        remedy = "Start one with `dask scheduler`, and give the address that it prints"
        raise InputError(f"--dask {address}", "no scheduler answers there", remedy) from None
    had_workers = True

    def check() -> None:
        nonlocal had_workers
        try:
            has_workers = bool(client.nthreads(callback_timeout=CONNECT_SECONDS))
        except Exception:  # Dask has many ways to say that it has lost the connection.
            raise HaltError(f"the scheduler at {address} no longer answers") from None
        if had_workers and not has_workers:
            say(f"waiting for workers. Start some with `dask worker {address} --nworkers -1`")
        had_workers = has_workers

    with client:
        yield client.get_executor(pure=False), check


def _detach() -> None:
    """A worker and its agents are one process group, which ends when the sweep does."""
    os.setpgrp()
    end_safe_path()

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.killpg(0, signal.SIGTERM)

    threading.Thread(target=exit_with_parent, daemon=True).start()
