"""`agentd.serve`: an agent inside a program, on real sockets."""

import asyncio
import gc
import itertools
import json
import logging
import re
import resource
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import agentd
from agentd.agent.agent import Agent
from tests.processes import agentd as command
from tests.processes import read_output
from tests.programs import event_of, first, in_a_loop, spots, until
from tests.support import REPOSITORY, document, write_benefits

pytestmark = pytest.mark.processes


def holds(agent, *elements):
    return first(agent.holdings(), lambda holding: holding.elements == list(elements))


@pytest.mark.parametrize(
    "protocol", ["local", "greedy", pytest.param("trial", marks=pytest.mark.long)]
)
def test_two_agents_off_the_main_thread_follow_the_program_and_outlive_its_errors(
    testbed, protocol
):
    testbed.write("ab", protocol=protocol, workload=spots(testbed.folder), k=None)
    caught = []

    @in_a_loop
    async def program():
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(handler := lambda _, context: caught.append(context))
        async with agentd.serve(testbed.launch, "a") as a, agentd.serve(testbed.launch, "b") as b:
            for x in (1, 3):
                a.observe(x=x)
                b.observe(x=x + 1)
                await holds(a, f"a/at {x}")
                await holds(b, f"b/at {x + 1}")
                loop.call_soon(lambda: 1 / 0)
            assert loop.get_exception_handler() is handler
            await asyncio.sleep(0)

    with ThreadPoolExecutor(1) as thread:
        thread.submit(program).result()
    assert [type(context["exception"]) for context in caught] == [ZeroDivisionError] * 2


@in_a_loop
async def test_it_takes_nothing_of_the_process(testbed, stack):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(soft, 1000), hard))
    stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))

    def settings():
        return (
            [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)],
            resource.getrlimit(resource.RLIMIT_NOFILE),
            asyncio.get_running_loop().get_exception_handler(),
            (sys.excepthook, gc.get_threshold(), list(logging.getLogger().handlers)),
        )

    before = settings()
    async with agentd.serve(testbed.write("a").launch, "a") as agent:
        await first(agent.holdings(), lambda holding: holding.elements)
        assert settings() == before


@pytest.mark.parametrize("times", [5, pytest.param(200, marks=pytest.mark.long)])
@in_a_loop
async def test_entering_and_leaving_leaks_nothing(testbed, times):
    def resources():
        me = psutil.Process()
        return me.num_fds(), set(threading.enumerate()), asyncio.all_tasks()

    (testbed.folder / "a.jsonl").write_text('{"x": 1}\n')
    workload = spots(testbed.folder, states="{agent}.jsonl")
    testbed.write("ab", protocol="local", workload=workload, k=None, run={"on_change": ["true"]})
    gc.collect()
    before, threads = resources(), psutil.Process().num_threads()
    for number in range(times):
        out = testbed.folder / "out" if number % 10 == 1 else None
        async with agentd.serve(testbed.launch, "a", out=out) as agent:
            agent.observe(x=number)
            await first(agent.holdings(), lambda holding: True)
        assert resources() == before
    await until(lambda: psutil.Process().num_threads() <= threads)  # libzmq's count here too.


@in_a_loop
async def test_an_error_in_the_block_or_a_cancelled_start_ends_the_agent(testbed):
    launch, threads = testbed.write("a").launch, set(threading.enumerate())

    async def program():
        async with agentd.serve(launch, "a"):
            raise KeyError

    with pytest.raises(KeyError):
        await program()
    starting = asyncio.create_task(program())
    await asyncio.sleep(0)
    starting.cancel()
    await asyncio.wait([starting])
    assert starting.cancelled()
    assert set(threading.enumerate()) == threads


@in_a_loop
async def test_a_start_that_is_refused_raises_input_error(testbed):
    launch = testbed.write("a").launch
    with pytest.raises(agentd.InputError, match=r"^name: .*'z'"):
        await agentd.serve(launch, "z").__aenter__()
    async with agentd.serve(launch, "a", {"constraint.k": 1}) as agent:
        with pytest.raises(agentd.InputError, match="cannot listen"):
            await agentd.serve(launch, "a").__aenter__()
        assert len((await event_of(agent, "decide"))["selection"]) == 1
        with pytest.raises(agentd.InputError, match="this workload has no state"):
            agent.observe(x=1)


@in_a_loop
async def test_a_bug_in_the_agent_ends_its_iterators_and_is_raised(testbed, monkeypatch):
    def begin(self, epoch):
        asyncio.get_running_loop().call_soon(lambda: 1 / 0)

    async def program():
        async with agentd.serve(testbed.write("a").launch, "a") as agent:
            assert [holding.elements async for holding in agent.holdings()] == [[]]
            with pytest.raises(RuntimeError, match="has stopped"):
                agent.observe(x=1)

    monkeypatch.setattr(Agent, "begin", begin)
    with pytest.raises(RuntimeError, match=r"has failed: .*ZeroDivisionError"):
        await program()


@pytest.mark.long
@in_a_loop
async def test_it_works_with_a_daemon_and_the_operator_sees_both(testbed):
    testbed.write("ab")
    assert command("keys", testbed.launch).returncode == 0
    daemon = testbed.serve("b")
    async with agentd.serve(testbed.launch, "a", out=testbed.folder / "a") as agent:
        selection = (await event_of(agent, "decide"))["selection"]
        await event_of(agent, "done")
        assert daemon.expect("decide")["selection"] == selection
        daemon.expect("done")
        # The program blocks here, which its agent does not notice.
        status = command("status", testbed.launch, "--json")
        collected = command("collect", testbed.launch, "--out", testbed.folder / "out")
        assert (status.returncode, collected.returncode) == (0, 0), status.stderr + collected.stderr
        assert {*json.loads(status.stdout)["agents"]} == {"a", "b"}
        outcome = read_output(testbed.folder / "out")
        assert (outcome.result["participants"], outcome.links_lost()) == (["a", "b"], [])
        assert outcome.result["selection"] == selection
        command("stop", testbed.launch)
        assert [event async for event in agent.events()][-1]["event"] == "stop"
    assert read_output(testbed.folder / "a").result["selection"] == selection


def one_slot(testbed, lease):
    """a has the slot until c comes, whose site is better."""
    workload = write_benefits(testbed.folder / "benefit.csv", [[2, 1, 3]])
    run = {"failure_timeout": 0.5, "lease": lease, "join_timeout": 0.2}
    return testbed.write("abc", workload=workload, k=1, run=run).launch


@pytest.mark.long
@pytest.mark.parametrize("reads", ["iterator", "property", "left iterator"])
@in_a_loop
async def test_a_release_that_is_never_taken_waits_for_the_lease(testbed, reads):
    launch = one_slot(testbed, lease=1.5)
    async with agentd.serve(launch, "a") as a, agentd.serve(launch, "b"):
        if reads == "property":
            holding = await until(lambda: (now := a.holding).elements and now)
        else:
            own = a.holdings()
            while not (holding := await anext(own)).elements:
                pass
        if reads == "left iterator":
            await own.aclose()
        first_end = holding.expires
        await until(lambda: holding.expires > first_end + 0.1)  # It is renewed in place.
        assert 0 < holding.expires - time.time() <= 1.5
        async with agentd.serve(launch, "c") as c:
            await first(c.holdings(), lambda holding: holding.elements)
            assert (holding.elements, holding.expires) == ([], None)


@pytest.mark.long
@in_a_loop
async def test_a_new_agent_answers_for_the_lease_that_an_earlier_one_gave_the_program(testbed):
    launch = one_slot(testbed, lease=1.5)
    async with agentd.serve(launch, "b"):
        async with agentd.serve(launch, "a") as a:
            holding = await first(a.holdings(), lambda holding: holding.elements)
        async with agentd.serve(launch, "a"), agentd.serve(launch, "c") as c:
            await first(c.holdings(), lambda holding: holding.elements)
            assert holding.elements == []


@pytest.mark.long
@in_a_loop
async def test_with_a_slow_program_never_more_than_k_are_in_force(testbed):
    launch, in_force, sums, last = one_slot(testbed, lease=4), {}, [], {}

    async def be(name, seconds):
        async with agentd.serve(launch, name) as agent:
            async for holding in agent.holdings():
                if holding.elements:
                    last[name] = holding
                await asyncio.sleep(0 if holding.elements else seconds)
                in_force[name] = holding.elements
                sums.append(sum(map(len, in_force.values())))

    tasks = [asyncio.create_task(be("a", 0.5)), asyncio.create_task(be("b", 0))]
    await until(lambda: in_force.get("a"))
    tasks.append(asyncio.create_task(be("c", 0)))
    await until(lambda: in_force.get("c"))
    assert max(sums) == 1
    assert last["a"].expires, "the release was taken, and yet c has waited for the lease"
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)


def test_the_first_example_of_the_manual(testbed):
    page = (REPOSITORY / "docs/own-program.md").read_text()
    (_, launch), (_, program), *_ = re.findall(r"```(toml|python)\n(.*?)```", page, re.S)
    testbed.write("0")  # It has a port that is free.
    (testbed.folder / "lab.toml").write_text(launch.replace("path:1", "row.toml"))
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=testbed.folder, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert min(json.loads(done.stdout.rpartition("leads to")[2])) >= 1


@in_a_loop
async def test_a_workloads_methods_never_overlap_and_the_log_reaches_the_program(
    testbed, in_a_folder, caplog, monkeypatch
):
    inside, overlaps, threads = threading.Lock(), [], []

    def call(answer):
        if not inside.acquire(blocking=False):
            overlaps.append(answer)
            return answer
        threads.append(threading.current_thread().name)
        time.sleep(0.001)  # The other thread gets its turn.
        inside.release()
        return answer

    class Slow(agentd.LocalWorkload):
        def choices(self, agent, state):
            return call({"here": state.get("x", 0)})

        def value(self, picks):
            return call(len(picks))

    monkeypatch.setattr(logging.getLogger("agentd.events"), "propagate", True)
    caplog.set_level(logging.INFO, "agentd.events")
    launch = document(str(testbed.write("a").folder / "row.toml"), "local", {"kind": Slow}, None)
    async with agentd.serve(launch, "a", {"run.rate": 200}) as agent:
        for x in itertools.takewhile(lambda _: threads.count("agentd") < 50, itertools.count()):
            agent.observe(x=x)
            await asyncio.sleep(0.001)
    assert not overlaps
    assert any(message.startswith("agentd start: ") for message in caplog.messages)


@in_a_loop
async def test_an_observed_position_serves_a_range_under_any_workload(testbed):
    testbed.write("ab", fault=[{"kind": "range", "reach": 5}], run={"failure_timeout": 0.5})
    async with agentd.serve(testbed.launch, "a") as a, agentd.serve(testbed.launch, "b") as b:
        await first(a.events(), lambda event: event.get("kind") == "position")
        a.observe(position=[0, 0])
        for bad in ({"position": [1]}, {"position": [0, 0], "speed": 1}):
            with pytest.raises(agentd.InputError):
                b.observe(**bad)
        for height, is_up in ((3.1, False), (3, True)):
            b.observe(position=[4, 0, height])
            await event_of(a, "link", up=is_up)
