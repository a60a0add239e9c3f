"""Turn a master file and all that it includes into one list of commands that only builds."""

import re
from dataclasses import dataclass
from pathlib import Path

from feederflex.errors import InputError

_DROPPED = {"show", "plot", "export", "solve", "buscoords", "clear", "doscmd"}


@dataclass(frozen=True)
class Script:
    commands: tuple[str, ...]
    notes: tuple[str, ...] = ()
    """What was assumed or repaired."""


def read_script(master: Path) -> Script:
    return Script(tuple(_commands(master)))


def _commands(path: Path) -> list[str]:
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    commands = []
    for line in lines:
        line = re.split(r"!|//", line)[0].strip()
        verb, _, rest = line.replace("\t", " ").partition(" ")
        if verb.lower() in ("redirect", "compile"):
            commands += _commands(path.parent / rest.strip(" \"'()"))
        elif line and verb.lower() not in _DROPPED:
            commands.append(re.sub(r"file=([^\s)]+)", rf'file="{path.parent}/\1"', line))
    return commands
