"""Where runs are made: on this machine's cores, or on a Dask cluster. Both are executors."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed

from agentd.errors import InputError
from agentd.extras import require_extra
from agentd.sweep.measure import Job, Outcome, measure

CONNECT_SECONDS = 10


def run_jobs(jobs: Mapping[str, Job], executor: Executor) -> Iterator[tuple[str, Outcome]]:
    """Each job's key and outcome, as they finish."""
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
