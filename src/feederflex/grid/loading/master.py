"""Read a master and all that it includes. No line reaches the engine as it was written.

Each one is split into words here, checked against `rules`, and written out again in full, with no
abbreviation, variable or unnamed property left that could mean something else to the engine.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from feederflex.errors import InputError
from feederflex.grid.loading import files, rules
from feederflex.grid.loading.notes import Notes
from feederflex.grid.loading.objects import Definition, Objects, switchings
from feederflex.grid.loading.syntax import LineError, Word, is_yes, vocabulary, words
from feederflex.grid.script import SOLVE_OPTIONS

_DEEPEST = 50


class Statement(NamedTuple):
    place: str
    verb: str
    words: list[Word]
    target: Definition | None = None
    """The object of a `new` or an `edit`, or one of a `batchedit`."""


@dataclass
class Draft:
    """A feeder as its files have it, before any repair."""

    notes: Notes = field(default_factory=Notes)
    commands: list[tuple[str, str]] = field(default_factory=list)
    """Each with the file and line that it comes from."""
    rated: set[str] = field(default_factory=set)
    """The elements whose rating is stated."""
    controls: bool = True
    settle: bool | None = None
    """Whether the controls are to act once, or the taps to stay as written."""
    options: dict[str, str] = field(default_factory=dict)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)


def read_master(master: Path) -> Draft:
    reader = _Reader(master.parent)
    reader.read(master, ())
    return reader.finish(master)


class _Reader:
    def __init__(self, folder: Path) -> None:
        self.folder, self.place = folder, ""
        self.variables: dict[str, Word] = {}
        self.draft = Draft()
        self.notes = self.draft.notes
        self._clear()

    def _clear(self) -> None:
        self.statements: list[Statement] = []
        self.objects = Objects(self.notes)
        self.active: Definition | None = None
        self.kind = ""
        lasting = {k: v for k, v in self.draft.options.items() if k == "defaultbasefrequency"}
        self.draft = Draft(self.notes, options=lasting)

    def read(self, path: Path, including: tuple[Path, ...]) -> None:
        for number, line in files.read_lines(path):
            self.place = place = f"{path}, line {number}"
            try:
                spaced = f"~ {line[1:]}" if line.startswith("~") else line
                if (given := words(spaced, self.variables)) and given[0].value:
                    self._obey(given, (*including, path))
            except LineError as error:
                raise InputError(f"{place}: {error}") from None

    def _obey(self, given: list[Word], including: tuple[Path, ...]) -> None:
        first, rest = given[0], given[1:]
        if first.name:  # Class.name.property=value
            label, _, name = first.name.rpartition(".")
            if label:
                self._select(label)
            return self._edit([first._replace(name=name), *rest])
        verb = vocabulary().commands.find(first.value) or first.value.lower()
        needs_object = ("new", "edit", "select", "batchedit", "open", "close", "enable", "disable")
        if verb in (*needs_object, "redirect", "compile") and not (rest and rest[0].value):
            raise LineError(f"{first.value} is followed by no name")
        match verb:
            case "new":
                self._new(rest[0].value, rest[1:])
            case "edit" | "select":
                self._select(rest[0].value)
                self._edit(rest[1:] if verb == "edit" else [])
            case "more" | "m" | "~":
                self._edit(rest)
            case "batchedit":
                self._batch_edit(rest[0].value, rest[1:])
            case "open" | "close" | "enable" | "disable":
                self._switch(verb, rest)
            case "redirect" | "compile":
                self._include(verb, rest, including)
            case "cd":
                self._change_folder(" ".join(word.value for word in rest))
            case "var":
                self.variables |= {word.name.lower(): word for word in rest if word.name}
            case "clear" | "clearall":
                self._clear()
            case "set":
                self._set(rest)
            case _ if verb in rules.SOLVES:
                self._set(rest)
                self.draft.settle = self.draft.controls or bool(self.draft.settle)
            case _:
                self._other(verb, rest, first.value)

    def _other(self, verb: str, rest: list[Word], written: str) -> None:
        if verb == "estimate":  # It allocates, and then writes a report.
            self._keep("allocateloads", [])
        elif verb in rules.KEPT_COMMANDS:
            if any("=" in word.value for word in rest):  # Such as Reconductor's EditString.
                raise LineError(f"{written} with commands inside it is not supported; use Edit")
            self._keep(verb, rest)
        elif verb == "setbusxy":
            self.draft.coordinates |= files.bus_place(rest)
        elif verb in ("buscoords", "latlongcoords"):
            self._place_buses(" ".join(word.value for word in rest), verb == "latlongcoords")
        elif verb == "doscmd":
            self.notes.add("A feeder may not run a shell command. Not run: {}.", self.place)
        elif verb not in vocabulary().commands.names and verb not in rules.NEWER_COMMANDS:
            raise LineError(f'"{written[:40]}" is not an OpenDSS command')
        elif verb not in rules.WITHOUT_EFFECT:
            self.notes.add("Commands that report, analyse or save were left out: {}.", verb)

    def _place_buses(self, written: str, latitude_first: bool) -> None:
        try:
            lines = files.read_lines(files.find_file(self.folder, written))
        except (LineError, InputError):
            self.notes.add("Bus coordinates could not be read from {}.", written)
            return
        for _, line in lines:
            for bus, (x, y) in files.bus_place(words(line)).items():
                self.draft.coordinates[bus] = (y, x) if latitude_first else (x, y)

    def _keep(self, verb: str, given: list[Word], target: Definition | None = None) -> None:
        self.statements.append(Statement(self.place, verb, given, target))

    def _include(self, verb: str, rest: list[Word], including: tuple[Path, ...]) -> None:
        names = " ".join(word.value for word in rest), rest[0].value
        path = files.find_file(self.folder, *names, *(f"{name}.dss" for name in names))
        if any(path.samefile(other) for other in including) or len(including) > _DEEPEST:
            raise LineError(f"{path.name} includes itself")
        before, self.folder = self.folder, path.parent
        self.read(path, including)
        self.folder = path.parent if verb == "compile" else before

    def _change_folder(self, written: str) -> None:
        found = files.locate(self.folder, written)
        if found and found.is_dir():
            self.folder = found
        else:
            self.notes.add(
                "Files were looked for beside the feeder's own, as there is no folder {}.", written
            )

    def _set(self, given: list[Word]) -> None:
        for name, word in vocabulary().options.spell(word for word in given if word.value):
            if name is None or name in rules.NOTED_OPTIONS:
                self.notes.add("These options were left out: {}.", str(word))
                continue
            self.draft.options[name] = word.value
            if name in rules.KEPT_OPTIONS:
                values = "=" in word.value and files.array_in_file(self.folder, word.value)
                word = Word(name, " ".join(values), "[") if values else word._replace(name=name)
                self._keep("set", [word])
            elif name == "controlmode":
                self.draft.controls = not word.value.lower().startswith("o")
            elif name == "datapath":
                self._change_folder(word.value)
            elif name in ("object", "element"):
                self._select(word.value)
            elif name in ("class", "type"):
                self.kind = word.value.lower()

    def _split(self, label: str) -> tuple[str, str]:
        """The class and the name. With no class, it is the one that was last named."""
        kind, dot, name = label.partition(".")
        kind, name = (kind.lower(), name) if dot else (self.kind, label)
        if kind != "circuit" and kind not in vocabulary().classes:
            raise LineError(
                f'"{label}" does not start with a class that the engine has, as "Line."'
            )
        self.kind = "vsource" if kind == "circuit" else kind
        return kind, name if name.isascii() else name.lower()

    def _new(self, label: str, given: list[Word]) -> None:
        kind, name = self._split(label)
        if not name:
            raise LineError(f'"{label}" has no name')
        if kind == "circuit":
            if self.objects.find("vsource", "source"):
                self.notes.add("Only the last circuit was kept, from {}.", self.place)
                self._clear()
            # First, since this engine takes no line code or option before it, as others do.
            self.statements.insert(0, Statement(self.place, "new", [Word("", f"Circuit.{name}")]))
            self.active = self.objects.add("vsource", "source")
            return self._edit(given)
        left_out = rules.SWITCHES | rules.DISPATCHERS | rules.UNUSED_CLASSES
        if kind not in rules.KEPT_CLASSES and kind not in left_out:
            raise LineError(f"feederflex cannot study a feeder with a {vocabulary().classes[kind]}")
        if twin := self.objects.find(kind, name):
            if not is_yes(self.draft.options.get("allowduplicates", "no")):
                if twin.name not in rules.BUILT_IN.get(kind, ()):
                    self.notes.add("A second definition was read as an edit of {}.", twin.label)
                self.active = twin
                return self._edit(given)
            self.notes.add("Objects that share a name were numbered: {}.", twin.label)
            name = f"{name}_{len(self.objects.by_label)}"
        self.active = self.objects.add(kind, name)
        self._edit(given, "new")

    def _select(self, label: str) -> None:
        kind, name = self._split(label)
        kind, name = ("vsource", "source") if kind == "circuit" else (kind, name.lower())
        if (kind, name) == ("vsource", "source") and not self.objects.find(kind, name):
            # Written for a program that makes the circuit itself, and then reads the master.
            self.notes.add("The master edits its source with no New Circuit, so one was added.")
            self._new("Circuit.feeder", [])
        self.active = self.objects.find(kind, name)
        if self.active is None:
            self.notes.add("These are named but never defined, so were passed over: {}.", label)

    def _edit(self, given: list[Word], verb: str = "edit") -> None:
        if self.active:
            self._apply(verb, [self.active], given, [])
        elif not self.kind:
            raise LineError("no object is defined yet; is this file the feeder's master?")

    def _batch_edit(self, label: str, given: list[Word]) -> None:
        kind, pattern = self._split(label)
        if targets := self.objects.matching(kind, pattern):
            selector = Word("", f"{vocabulary().classes[kind]}.{pattern}")
            self._apply("batchedit", targets, given, [selector])
            self.active = targets[-1]

    def _apply(
        self, verb: str, targets: list[Definition], given: list[Word], lead: list[Word]
    ) -> None:
        kind = targets[0].kind
        if kind in rules.DISPATCHERS or kind in rules.UNUSED_CLASSES:
            return
        kept = self.objects.edit(targets, given, self.folder)
        if kind in rules.SWITCHES:
            active = self.active
            for target in targets:
                for move, arguments in switchings(target, kept):
                    self._switch(move, arguments)
            self.active, self.kind = active, kind
        elif kept or verb == "new":
            self._keep(verb, [*lead, *kept], targets[0])
            if self.draft.settle and any(word.name in rules.POSITIONS for word in kept):
                self.draft.settle = None

    def _switch(self, verb: str, rest: list[Word]) -> None:
        kind, name = self._split(rest[0].value)
        if verb in ("enable", "disable"):
            state = [Word("enabled", "yes" if verb == "enable" else "no")]
            if name == "*":
                return self._batch_edit(f"{kind}..*", state)
            self._select(rest[0].value)
            return self._edit(state)
        self._select(rest[0].value)
        if self.active and self.active.kind in rules.KEPT_CLASSES:
            self._keep(verb, [Word("", self.active.label), *rest[1:3]])
        elif self.active and kind in rules.SWITCHES:
            self._edit([Word("state", verb)])

    def finish(self, master: Path) -> Draft:
        draft, defined = self.draft, self.objects.by_label.values()
        if not self.objects.find("vsource", "source"):
            raise InputError(f"{master}: it has no New Circuit command; is it the feeder's master?")
        draft.rated = {made.label for made in defined if made.rated}
        draft.settle = draft.controls if draft.settle is None else draft.settle
        self._note_left_out()
        draft.commands = [(str(master), f"Set DefaultBaseFrequency={self._frequency(master):g}")]
        last = None
        for statement in self._needed():
            try:
                draft.commands.append((statement.place, _written(statement, last)))
            except LineError as error:
                raise InputError(f"{statement.place}: {error}") from None
            last = statement.target if statement.verb in ("new", "edit") else None
            if statement.verb == "new" and statement.target is None:
                draft.commands.append((statement.place, SOLVE_OPTIONS))
        return draft

    def _note_left_out(self) -> None:
        defined, mode = self.objects.by_label.values(), self.draft.options.get("mode", "snap")
        self.notes.add_for(
            "Fuses, relays, reclosers and switches keep their stated position, and never trip: {}.",
            (made.label for made in defined if made.kind in rules.SWITCHES),
        )
        self.notes.add_for(
            "Controls of inverters, storage and generators are left out, so their devices keep the"
            " stated power factor and dispatch: {}.",
            (made.label for made in defined if made.kind in rules.DISPATCHERS),
        )
        if not mode.lower().startswith("s"):
            self.notes.add("The master's mode, {}, was left out: a study sets its own time.", mode)

    def _needed(self) -> list[Statement]:
        """Without the meters that nothing reads, and the load shapes that nothing follows."""
        metered = any(statement.verb in rules.NEED_METERS for statement in self.statements)
        named = {w.value.lower() for s in self.statements for w in s.words if len(w.value) < 999}
        return [
            statement
            for statement in self.statements
            if not (target := statement.target)
            or (target.kind not in rules.METERS and target.kind != "loadshape")
            or (metered if target.kind in rules.METERS else target.name.lower() in named)
            or (target.kind == "loadshape" and statement.verb == "batchedit")
        ]

    def _frequency(self, master: Path) -> float:
        """OpenDSS needs it before the circuit. Given anywhere else, it leaves the source dead."""
        options, source = self.draft.options, self.objects.by_label["vsource.source"].said
        parts = {made.said.get("basefreq") for made in self.objects.by_label.values()} - {None}
        stated = (
            source.get("frequency")
            or options.get("defaultbasefrequency")
            or options.get("basefrequency")
            or source.get("basefreq")
            or options.get("frequency")
            or (parts.pop() if len(parts) == 1 else None)
        )
        try:
            hertz = float(stated or 60)
        except ValueError:
            hertz = 0
        if not 0 < hertz < 1e4:
            raise InputError(f'{master}: "{stated}" is not a frequency')
        if hertz != 60:
            self.notes.add(f"The whole feeder is taken to run at {hertz:g} Hz.")
        return hertz


def _written(statement: Statement, last: Definition | None) -> str:
    verb, target, head = statement.verb, statement.target, []
    if target and verb == "edit" and target is last:
        verb = "~"
    elif target and verb != "batchedit":
        head = [Word("", f"{vocabulary().classes[target.kind]}.{target.name}")]
    return " ".join([verb.capitalize(), *map(str, [*head, *statement.words])])
