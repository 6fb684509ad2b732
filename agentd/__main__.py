"""The entry point. It stays this small because every forked agent imports it again."""

from agentd.threads import use_one_thread


def main() -> None:
    use_one_thread()

    from agentd.cli import run_command

    run_command()


if __name__ == "__main__":
    main()
