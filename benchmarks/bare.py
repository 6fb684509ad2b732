"""The transport's limit: lock-step averaging on blocking ZeroMQ sockets, and nothing else."""

import multiprocessing
import time

import numpy as np
import zmq


def _agent(me, size, floats, rounds, ports, barrier, times):
    context = zmq.Context()
    inbox = context.socket(zmq.ROUTER)
    ports[me] = inbox.bind_to_random_port("tcp://127.0.0.1")
    barrier.wait()
    outboxes = [context.socket(zmq.DEALER) for _ in range(2)]
    for outbox, step in zip(outboxes, (-1, 1), strict=True):
        outbox.routing_id = b"%d" % step
        outbox.connect(f"tcp://127.0.0.1:{ports[(me + step) % size]}")

    x, waiting = np.random.default_rng(me).random(floats), {b"-1": [], b"1": []}
    for number in range(rounds + 1):
        if number == 1:  # The first round makes the connections.
            barrier.wait()
            began = time.monotonic()
        for outbox in outboxes:
            outbox.send(x.tobytes())
        while not all(waiting.values()):
            sender = inbox.recv()
            waiting[sender].append(inbox.recv())
        x = (x + sum(np.frombuffer(queue.pop(0)) for queue in waiting.values())) / 3
    times[me] = time.monotonic() - began
    barrier.wait()


def seconds_for(size, floats, rounds):
    context = multiprocessing.get_context("fork")
    shared = context.Array("i", size), context.Barrier(size), context.Array("d", size)
    agents = [
        context.Process(target=_agent, args=(me, size, floats, rounds, *shared))
        for me in range(size)
    ]
    for agent in agents:
        agent.start()
    for agent in agents:
        agent.join()
    return max(shared[2])
