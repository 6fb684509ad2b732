"""The entry point. It stays this small because every forked agent imports it again."""

import os


def main() -> None:
    # Agents are many and their matrices small. BLAS reads these once, when numpy is imported.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")

    from agentd.cli import run_command

    run_command()


if __name__ == "__main__":
    main()
