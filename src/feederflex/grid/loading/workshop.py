"""An engine that builds a user's feeder, and writes down every repair that is made to it."""

import re
from pathlib import Path

from feederflex.errors import InputError
from feederflex.grid.engine import DSSError, Engine
from feederflex.grid.loading.isolation import Report
from feederflex.grid.loading.master import read_master
from feederflex.grid.script import Script, quoted

_SOLVING = ("calcvoltagebases", "allocateloads", "makeposseq")
_MOST_SIEMENS = 1e9
_SHORT = "Lines with no impedance were given a millionth of an ohm: {}."


class Workshop:
    def __init__(self, master: Path, report: Report) -> None:
        self.master, self.draft = master, read_master(master)
        self.notes, self.engine = self.draft.notes, Engine()
        self._commands: list[str] = []
        for place, command in self.draft.commands:
            report(place)
            try:
                if command.lower().startswith(_SOLVING):
                    self.close_short_lines()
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

    def close_short_lines(self) -> None:
        """With no impedance OpenDSS stops. With next to none, rounding swamps the answer."""
        engine, closed = self.engine, set()

        def close(names: list[str]) -> None:
            for name in names:
                self.edit(f"line.{name}", "switch=yes r1=0.001 r0=0.001 x1=0 x0=0 c1=0 c0=0")
                self.notes.add(_SHORT, f"line.{name}")
            closed.update(names)

        close([line.Name() for line in engine.each("Lines") if line.Length() == 0])
        while True:
            try:
                engine.build_matrix()
                break
            except DSSError as error:
                singular = re.search(r'Inversion Error for Line "(.*)"', str(error.args[-1]))
                if not singular or singular[1] in closed:
                    raise
                close([singular[1]])
        admittance = engine.dss.CktElement.YPrim
        close([n.Name() for n in engine.each("Lines") if max(admittance()) > _MOST_SIEMENS])


def cause(error: Exception) -> str:
    """OpenDSS's message on one line, without its frame or its copy of the command."""
    text = str(error.args[-1])
    if match := re.search(r"Error Description:(.*?)(Probable Cause|$)", text, re.DOTALL):
        text = match[1]
    text = " ".join(text.split())[:300]
    if re.search("access violation|range check", text, re.IGNORECASE):
        return f"the OpenDSS engine crashed here ({text})"
    return f"OpenDSS says: {text}"
