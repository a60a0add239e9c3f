"""OpenDSS's language: how a line splits into words, and what the words may be short for."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from feederflex.grid.engine import DSSError, new_context

_CLOSERS = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_TOKEN = re.compile(
    r"""(?: \([^)]*\)? | \[[^\]]*\]? | \{[^}]*\}? | "[^"]*"? | '[^']*'?
          | (?P<bare> (?: [^ ,=!/]+ | /(?!/) )* ) )
        (?P<end>) \ * (?P<delimiter> [,=]? ) \ *""",
    re.VERBOSE,
)
_BLANKS = dict.fromkeys([*range(10), *range(11, 32), 0x7F, 0x85, 0xA0, 0x2028, 0x2029, 0xFEFF], " ")
_VARIABLE = re.compile(r"(?<![^\s,=|(\[{\"'])@[^\s,=|.^)\]}\"']+")


class LineError(Exception):
    """A fault of the line that is being read. The reader adds the file and the line's number."""


class Word(NamedTuple):
    """`name=value`, or a value alone. OpenDSS works out a quoted value as a sum."""

    name: str
    value: str
    quote: str = ""

    def __str__(self) -> str:
        quote = self.quote
        if not quote and re.search(r"[ ,=!]|//|^[(\[{\"']|^$", self.value):
            quote = next((q for q in "\"'[({" if _CLOSERS[q] not in self.value), "")
            if not quote:
                raise LineError(f"OpenDSS cannot read the value {self.value}")
        value = f"{quote}{self.value}{_CLOSERS[quote]}" if quote else self.value
        return f"{self.name}={value}" if self.name else value


def lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank or in a block comment, with its number."""
    commented = False
    for number, raw in enumerate(text.translate(_BLANKS).split("\n"), 1):
        line = raw.strip()
        if commented or line.startswith("/*"):
            commented = "*/" not in line
        elif line:
            yield number, line


def words(line: str, variables: Mapping[str, Word] | None = None) -> list[Word]:
    """Split a line up to its comment. A word that is left out, as in `a,,b`, has no value."""
    found, name, at = [], None, 0
    while at < len(line) and not line.startswith(("!", "//"), at):
        match = _TOKEN.match(line, at)
        assert match is not None
        value, quote = line[at : match.end("end")], ""
        if match["bare"] is None:
            quote, value = value[0], value[1:].removesuffix(_CLOSERS[value[0]])
        if name is None and match["delimiter"] == "=":
            name = value
        else:
            word = Word(name or "", value, quote)
            found.append(_substitute(word, variables) if variables and "@" in value else word)
            name = None
        at = match.end()
    return found


def _substitute(word: Word, variables: Mapping[str, Word]) -> Word:
    if whole := variables.get(word.value.lower()):
        return Word(word.name, whole.value, whole.quote or word.quote)

    def value_of(match: re.Match[str]) -> str:
        known = variables.get(match[0].lower())
        return known.value if known else match[0]

    value = _VARIABLE.sub(value_of, word.value)
    return Word(word.name, value, "" if _CLOSERS.get(word.quote, "\n") in value else word.quote)


def is_yes(value: str) -> bool:
    return value.strip().lower().startswith(("y", "t"))


class Names:
    """Names in OpenDSS's own order. An abbreviation means the first one that starts with it."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = [name.lower() for name in names]
        places = list(enumerate(self.names))[::-1]
        self._places = {name[:end]: at for at, name in places for end in range(1, len(name))}
        self._places |= {name: at for at, name in places}

    def find(self, word: str) -> str | None:
        at = self._places.get(word.lower())
        return None if at is None else self.names[at]

    def spell(self, given: Iterable[Word]) -> Iterator[tuple[str | None, Word]]:
        """Each word with its full name, or None. A word with no name follows the one before."""
        at = -1
        for word in given:
            at = self._places.get(word.name.lower(), len(self.names)) if word.name else at + 1
            yield self.names[at] if at < len(self.names) else None, word


class Vocabulary:
    """The commands, options, classes and properties that the installed engine knows."""

    def __init__(self) -> None:
        self._dss = dss = new_context()
        dss.Text.Command("New Circuit.vocabulary")
        executive = dss.Executive
        self.commands = Names(executive.Command(k + 1) for k in range(executive.NumCommands()))
        self.options = Names(executive.Option(k + 1) for k in range(executive.NumOptions()))
        self.classes = {name.lower(): name for name in dss.Basic.Classes()}
        self._properties: dict[str, Names] = {}

    def properties(self, kind: str) -> Names:
        if kind not in self._properties:
            with suppress(DSSError):  # A control with nothing to control is made all the same.
                self._dss.Text.Command(f"New {kind}.sample")
            self._dss.Basic.SetActiveClass(kind)
            self._dss.ActiveClass.First()
            self._properties[kind] = Names(self._dss.Element.AllPropertyNames())
        return self._properties[kind]


@cache
def vocabulary() -> Vocabulary:
    return Vocabulary()
