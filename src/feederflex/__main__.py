"""The `feederflex` command."""

import os


def main() -> None:
    # Each federate is a process of its own. Threads in each would only fight over the cores.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    from feederflex.commands import cli

    cli(prog_name="feederflex")


if __name__ == "__main__":
    main()
