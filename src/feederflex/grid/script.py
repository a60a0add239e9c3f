"""A feeder as one list of OpenDSS commands that only build, and that need no other file."""

import re
from dataclasses import dataclass

SOLVE_OPTIONS = "Set Tolerance=1e-6 MaxIterations=300 MaxControlIter=100"


@dataclass(frozen=True)
class Script:
    commands: tuple[str, ...]
    controls: bool = True
    """False if the feeder's own files turn its regulators and capacitor controls off."""

    def text(self) -> str:
        """A master that gives the same feeder again, with its taps where they are."""
        ending = ["Set ControlMode=Off", "Solve", *["Set ControlMode=Static"] * self.controls]
        return "\n".join(["Clear", *self.commands, *ending, ""])


def quoted(name: str) -> str:
    """A name as one word of a command."""
    if not re.search(r"[ ,=!]|//|^[(\[{\"']", name):
        return name
    return next(f"{a}{name}{b}" for a, b in ('""', "''", "[]", "{}", "()") if b not in name)
