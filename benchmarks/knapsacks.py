"""`greedy` on random small knapsacks, against brute force:  python -m benchmarks.knapsacks"""

import itertools
import statistics
import tempfile
from pathlib import Path

from tests.protocols.test_knapsack import shares_of_the_optimum

PROBLEMS = 1000

if __name__ == "__main__":
    for is_restricted, polish in itertools.product([False, True], repeat=2):
        with tempfile.TemporaryDirectory() as folder:
            shares = [*shares_of_the_optimum(Path(folder), range(PROBLEMS), polish, is_restricted)]
        print(
            f"required and excluded: {is_restricted}, polish: {polish}:",
            f"mean {statistics.mean(shares):.4f}, least {min(shares):.3f}",
        )
