"""An engine that builds a user's feeder, and writes down every repair that is made to it."""

import re
from pathlib import Path

from feederflex.errors import InputError
from feederflex.grid.engine import DSSError, Engine
from feederflex.grid.loading.isolation import Report
from feederflex.grid.loading.master import read_master
from feederflex.grid.script import Script, quoted


class Workshop:
    def __init__(self, master: Path, report: Report) -> None:
        self.master, self.draft = master, read_master(master)
        self.notes, self.engine = self.draft.notes, Engine()
        self._commands: list[str] = []
        for place, command in self.draft.commands:
            report(place)
            try:
                self.apply(command)
            except DSSError as error:
                raise InputError(f"{place}: {cause(error)}") from None
        report(f"{master}, in the first power flow")

    @property
    def script(self) -> Script:
        return Script(tuple(self._commands), self.draft.controls)

    def apply(self, command: str) -> None:
        self.engine.run(command)
        self._commands.append(command)

    def edit(self, name: str, properties: str) -> None:
        self.apply(f"Edit {quoted(name)} {properties}")


def cause(error: Exception) -> str:
    """OpenDSS's message on one line, without its frame or its copy of the command."""
    text = str(error.args[-1])
    if match := re.search(r"Error Description:(.*?)(Probable Cause|$)", text, re.DOTALL):
        text = match[1]
    text = " ".join(text.split())[:300]
    if re.search("access violation|range check", text, re.IGNORECASE):
        return f"the OpenDSS engine crashed here ({text})"
    return f"OpenDSS says: {text}"
