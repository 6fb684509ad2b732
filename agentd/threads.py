"""Agents are many and their matrices small, so BLAS is kept to one thread."""

import os


def use_one_thread() -> None:
    """BLAS reads these once, when numpy is imported. Child processes inherit them."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
