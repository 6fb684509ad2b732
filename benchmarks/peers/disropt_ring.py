"""One rank of DISROPT's consensus on a ring:  mpirun -n 8 python disropt_ring.py FLOATS ROUNDS"""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import Consensus
from mpi4py import MPI

floats, rounds = map(int, sys.argv[1:])
world = MPI.COMM_WORLD
rank, size = world.Get_rank(), world.Get_size()
neighbours = [(rank - 1) % size, (rank + 1) % size]
weights = [1 / 3 if other in (rank, *neighbours) else 0.0 for other in range(size)]
agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=weights)
consensus = Consensus(agent, np.random.default_rng(rank).random((floats, 1)), enable_log=False)

world.Barrier()
began = time.monotonic()
consensus.run(iterations=rounds)
world.Barrier()
if rank == 0:
    seconds, pages = time.monotonic() - began, Path("/proc/self/statm").read_text().split()[1]
    megabytes = int(pages) * os.sysconf("SC_PAGE_SIZE") / 1e6
    print(json.dumps({"began": began, "seconds": seconds, "megabytes": megabytes}))
