"""Find the files that a feeder names, as Windows would, and read the arrays that they hold."""

import math
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from feederflex.grid.loading.syntax import LineError, Word, is_yes, lines, words
from feederflex.inputs.text import read_text

_FOREIGN = re.compile(r"[A-Za-z]:|//")
_SEPARATOR = re.compile(r'(?: *, *| +)(?=[^"]*(?:"[^"]*"[^"]*)*$)')  # Outside quotes.
_DECIMAL_COMMA = re.compile(r"-?\d+(,\d+)?")
_PACKED = {"sngfile": "<f4", "dblfile": "<f8"}


def read_lines(path: Path) -> list[tuple[int, str]]:
    return list(lines(read_text(path, fallback="cp1252")))


def locate(folder: Path, written: str) -> Path | None:
    """The file or folder, whatever its letter case, its slashes and the form of its accents."""
    text = written.strip().replace("\\", "/")
    if os.name != "nt" and _FOREIGN.match(text):
        return None
    found = folder
    for part in Path(text).parts:
        if os.path.exists(found / part):  # noqa: PTH110, since Path raises for too long a name
            found /= part
            continue
        listed = found.iterdir() if found.is_dir() else ()
        alike = sorted(path for path in listed if _folded(path.name) == _folded(part))
        if len(alike) > 1:
            raise LineError(f'"{written}" could be {alike[0].name} or {alike[1].name}')
        if not alike:
            return None
        found = alike[0]
    return found


def find_file(folder: Path, *spellings: str) -> Path:
    """The first of these spellings that names a file."""
    for written in spellings:
        if (found := locate(folder, written)) and found.is_file():
            return found
    written = spellings[0]
    text = written.replace("\\", "/")
    if not _FOREIGN.match(text) and (not text.startswith("/") or locate(folder, f"{text}/..")):
        raise LineError(f'there is no file "{written}" in {folder.absolute()}')
    parts = text.split("/")
    tails = ("/".join(parts[start:]) for start in range(1, len(parts)))
    near = next((t for t in tails if t and not t.startswith("/") and locate(folder, t)), None)
    advice = f'write "{near}", which is here' if near else "copy the file, and give a relative path"
    raise LineError(f'"{written}" is a path on another computer; {advice}')


def _folded(name: str) -> str:
    """A name that was unpacked from an old archive may still be in a Windows code page."""
    raw = name.encode(errors="surrogateescape")
    try:
        name = raw.decode()
    except UnicodeDecodeError:
        name = raw.decode("cp1252", errors="replace")
    return unicodedata.normalize("NFC", name).casefold()


def array_in_file(folder: Path, value: str) -> list[str] | None:
    """The numbers that a value such as `file=a.csv col=2 header=yes` stands for, if it is one."""
    first, *rest = words(value.strip()) or [Word("", "")]
    if not first.name:
        return None
    form = next((f for f in ("file", *_PACKED) if f.startswith(first.name.lower())), None)
    if form is None:
        return None
    spaced = " ".join([first.value, *(word.value for word in rest if not word.name)])
    path = find_file(folder, spaced, first.value)
    column, header = "1", False
    for word in rest:
        if word.name and "column".startswith(word.name.lower()):
            column = word.value
        elif word.name and "header".startswith(word.name.lower()):
            header = is_yes(word.value)
    if not column.isdecimal() or int(column) < 1:
        raise LineError(f'"{column}" is not the number of a column')
    if form in _PACKED:
        return packed_columns(path, form, 1)[0]
    return text_columns(path, [int(column) - 1], header)[0]


def text_columns(path: Path, columns: Sequence[int], header: bool = False) -> list[list[str]]:
    found: list[list[str]] = [[] for _ in columns]
    rows = [
        (number, line)
        for number, line in read_lines(path)[header:]
        if not line.startswith(("!", "//")) and line.strip(", ")
    ]
    if list(columns) == [0] and all(_DECIMAL_COMMA.fullmatch(line) for _, line in rows):
        for number, line in rows:
            if "," in line:
                raise LineError(
                    f'{path}, line {number}: OpenDSS would read "{line}" as {line.split(",")[0]};'
                    " write a decimal point, or a space between columns"
                )
    for number, line in rows:
        if ";" in line:
            raise LineError(
                f"{path}, line {number}: OpenDSS needs commas between columns, not semicolons"
            )
        cells = _SEPARATOR.split(line) if "," in line or " " in line else [line]
        for values, column in zip(found, columns, strict=True):
            cell = cells[column].strip('"') if column < len(cells) else ""
            try:
                value = float(cell)
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                raise LineError(
                    f'{path}, line {number}, column {column + 1}: "{cell[:40]}" is not a number'
                )
            values.append(f"{value:.9g}")
    if not found[0]:
        raise LineError(f"{path} holds no numbers")
    return found


def bus_place(cells: Sequence[Word]) -> dict[str, tuple[float, float]]:
    """`bus, x, y` as an entry of a map, or none: coordinates only serve the report's drawing."""
    try:
        bus, x, y = cells[0].value, float(cells[1].value), float(cells[2].value)
    except (IndexError, ValueError):
        return {}
    return {bus.lower(): (x, y)} if math.isfinite(x + y) else {}


def packed_columns(path: Path, form: str, count: int) -> list[list[str]]:
    """From a file of binary numbers, in rows of `count`."""
    values = np.fromfile(path, _PACKED[form])
    if len(values) < count or not np.isfinite(values).all():
        raise LineError(f"{path} does not hold the binary numbers that {form} stands for")
    rows = values[: len(values) // count * count].reshape(-1, count)
    return [[f"{value:.9g}" for value in column] for column in rows.T.tolist()]
