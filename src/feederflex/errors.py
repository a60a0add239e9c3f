"""The errors that a user sees as one message, without a traceback."""

from collections.abc import Sequence


class FeederflexError(Exception):
    """A job failed."""

    exit_code = 1


class InputError(FeederflexError):
    """The user's input is wrong. The message names the file, the place and the cause."""

    exit_code = 2


class SolverError(FeederflexError):
    """An optimisation or a power flow found no solution."""


class ProblemsError(InputError):
    """Several faults in one file, each as `place: cause`."""

    def __init__(self, source: str, problems: Sequence[str]) -> None:
        super().__init__(source, list(problems))
        self.source, self.problems = source, list(problems)

    def __str__(self) -> str:
        count = "1 problem" if len(self.problems) == 1 else f"{len(self.problems)} problems"
        return "\n  ".join([f"{self.source} has {count}:", *self.problems])
