"""The objects that a feeder defines, and their properties in a form that is safe to run."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from feederflex.grid.loading import files, rules
from feederflex.grid.loading.notes import Notes
from feederflex.grid.loading.syntax import LineError, Word, is_yes, vocabulary

_SHAPE_ARRAYS = ("mult", "pmult", "qmult", "hour", "temp", "price")


@dataclass
class Definition:
    """What the files have said of one object so far."""

    kind: str
    name: str
    said: dict[str, str] = field(default_factory=dict)
    """The last value of each property that is not a long array."""
    rated: bool = False
    """Whether its rating was stated, here or in what it copies."""

    @property
    def label(self) -> str:
        return f"{self.kind}.{self.name}".lower()


class Objects:
    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self.by_label: dict[str, Definition] = {}
        for kind, names in rules.BUILT_IN.items():
            for name in names:
                self.add(kind, name)

    def find(self, kind: str, name: str) -> Definition | None:
        return self.by_label.get(f"{kind}.{name}".lower())

    def add(self, kind: str, name: str) -> Definition:
        made = Definition(kind, name)
        self.by_label[made.label] = made
        return made

    def matching(self, kind: str, pattern: str) -> list[Definition]:
        try:
            search = re.compile(pattern, re.IGNORECASE).search
        except re.error as error:
            raise LineError(f'"{pattern}" is not a regular expression: {error}') from None
        return [made for made in self.by_label.values() if made.kind == kind and search(made.name)]

    def edit(self, targets: Sequence[Definition], given: list[Word], folder: Path) -> list[Word]:
        """Record an edit of some objects of one class, and return the words for the engine."""
        kept = []
        for word in self._spelled(targets[0], given):
            for safe in self._safe(targets[0], word, folder):
                kept.append(safe)
                for target in targets:
                    self._record(target, safe)
        return kept

    def _spelled(self, target: Definition, given: list[Word]) -> Iterator[Word]:
        names = vocabulary().properties(target.kind)
        if target.kind in ("pvsystem", "storage"):
            given = [w._replace(name=rules.RENAMED.get(w.name.lower(), w.name)) for w in given]
        for at, (name, word) in enumerate(names.spell(given)):
            if not word.value:
                if any(later.value for later in given[at:]):
                    self._notes.add(
                        "OpenDSS stops reading a line at an empty value, and so did feederflex in"
                        " the definition of {}.",
                        target.label,
                    )
                return
            if name is not None:
                yield word._replace(name=name)
            elif target.kind in rules.KEPT_CLASSES - rules.METERS:
                if not word.name:
                    raise LineError(f'{target.label} has no property left for "{word.value}"')
                close = difflib.get_close_matches(word.name.lower(), names.names, 1)
                hint = f'; did you mean "{close[0]}"?' if close else ""
                raise LineError(f'{target.label} has no property "{word.name}"{hint}')

    def _safe(self, target: Definition, word: Word, folder: Path) -> list[Word]:
        """The word with no file to read, no file to write and no library to load."""
        if word.name in rules.LIBRARIES:
            self._notes.add(
                "A feeder may not load a library, so OpenDSS's own model stands in for {}.",
                target.label,
            )
            return []
        if word.name in rules.UNUSED_PROPERTIES:
            return []
        if target.kind in rules.SWITCHES:
            return [word]
        if word.name == "action":  # The other actions save files.
            normalises = target.kind == "loadshape" and word.value.lower().startswith("n")
            return [Word("action", "normalize")] * normalises
        if word.name in rules.FILE_PROPERTIES:
            return _sized(target, _table(target, word, folder))
        if "=" in word.value and (values := files.array_in_file(folder, word.value)):
            return _sized(target, {word.name: values})
        if word.name in _SHAPE_ARRAYS and "npts" not in target.said and target.kind != "xycurve":
            self._notes.add("The number of points was missing, and counted, in {}.", target.label)
            return _sized(target, {word.name: word.value.replace(",", " ").split()})
        # OpenDSS folds the case of plain letters only.
        return [word if word.value.isascii() else word._replace(value=word.value.lower())]

    def _record(self, target: Definition, word: Word) -> None:
        if word.name in rules.TEMPLATES:
            template = self.find(rules.TEMPLATES[word.name] or target.kind, word.value)
            target.rated = template is not None and template.rated
            if template and word.name == "like":
                target.said |= template.said
        target.rated |= word.name in rules.RATINGS
        if word.name in ("sinterval", "minterval"):
            target.said["interval"] = word.value
        if len(word.value) < 200:
            target.said[word.name] = word.value
        if word.name in rules.DEFAULT_AMPS:  # Save Circuit writes them out for every line.
            said = {key: target.said.get(key, "").partition(".")[0] for key in rules.DEFAULT_AMPS}
            target.rated &= said != rules.DEFAULT_AMPS


def _table(target: Definition, word: Word, folder: Path) -> dict[str, list[str]]:
    names = ("mult", "qmult") if word.name == "pqcsvfile" else rules.FILE_COLUMNS[target.kind]
    if re.fullmatch(r"0*\.?0*", target.said.get("interval", "1")):
        names = ("hour", *names)
    path = files.find_file(folder, word.value)
    if word.name.endswith("csvfile"):
        return dict(zip(names, files.text_columns(path, range(len(names))), strict=True))
    return dict(zip(names, files.packed_columns(path, word.name, len(names)), strict=True))


def _sized(target: Definition, arrays: dict[str, list[str]]) -> list[Word]:
    """Arrays in line. As in OpenDSS, a curve ends where its file or its stated length does."""
    count, sizing = min(map(len, arrays.values())), []
    if target.kind in rules.FILE_COLUMNS and "points" not in arrays:
        size = "numharm" if target.kind == "spectrum" else "npts"
        stated = target.said.get(size, "")
        if stated.isdecimal() and 0 < int(stated) <= count:
            count = int(stated)
        else:
            sizing = [Word(size, str(count))]
    return [*sizing, *(Word(name, " ".join(v[:count]), "[") for name, v in arrays.items())]


def switchings(switch: Definition, edit: Sequence[Word]) -> list[tuple[str, list[Word]]]:
    """The Open and Close commands that stand for an edit of a fuse, relay or switch control."""
    said = switch.said
    stated = [word.value for word in edit if word.name in ("state", "action")]
    state = stated[-1] if stated else said.get("state") or said.get("action") or said.get("normal")
    element = said.get("switchedobj") or said.get("monitoredobj")
    moves = {"state", "action", "normal", "switchedobj", "monitoredobj"} & {w.name for w in edit}
    if not (state and element and moves and is_yes(said.get("enabled", "yes"))):
        return []
    terminal = said.get("switchedterm") or said.get("monitoredterm") or "1"
    phases = state.lower().replace(",", " ").split()
    return [
        (
            "open" if phase.startswith(("o", "t")) else "close",
            [Word("", element), Word("", terminal), Word("", str(number * (len(phases) > 1)))],
        )
        for number, phase in enumerate(phases, 1)
    ]
