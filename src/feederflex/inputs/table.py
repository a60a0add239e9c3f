"""A table in a user's CSV file or workbook: its header, and its columns as text or numbers.

table = read_table(path)
indoor_c = table.numbers(table.need("indoor_c", "indoor temperature"))
times = stamps.read_times(table)
"""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feederflex.arrays import Bools, Floats, Ints
from feederflex.errors import InputError
from feederflex.inputs import numerals
from feederflex.inputs.cells import AmbiguousError, Cells, read_cells, unguard
from feederflex.inputs.dates import is_time

_MOST_TITLE_ROWS = 200
_UNIT = re.compile(
    r"[(\[].*[)\]]|-+|%|(\S{0,5} ?(/|per ))?[km]?(wh?r?|varh?)|\S{1,5}/\S{1,5}|(°|deg ?)?[cfk]"
    r"|[$€£¥]|usd|eur|gbp|units?|text|utc|local|[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+"
    r"|l|[cm]?m2?|deg|°|kva|kwp",
    re.I,
)
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean|min|max)\b", re.I)


def fold(text: str) -> str:
    """Lower-case words with single spaces, so that `Peak_kW ` matches `peak (kW)`."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


def listing(names: Iterable[str], most: int = 8) -> str:
    quoted = [f'"{name:.60}"' for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" * (len(quoted) > most))


@dataclass(frozen=True)
class Table:
    """Rows and columns are numbered from 0. Errors give the file's own line numbers."""

    cells: Cells
    header: tuple[str, ...]
    rows: Ints
    """Which rows of `cells` are data."""
    titles: tuple[tuple[str, ...], ...] = ()
    """The rows above the header."""
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    """What the reader decided or left out, for `feederflex inspect`."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def source(self) -> str:
        return self.cells.source

    @cached_property
    def folded(self) -> list[str]:
        return [fold(name) for name in self.header]

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has, in any case and spacing."""
        for name in names:
            found = [n for n, own in enumerate(self.header) if own == name] or [
                n
                for n, own in enumerate(self.folded)
                if own.replace(" ", "") == fold(name).replace(" ", "")
            ]
            if len(found) > 1:
                raise InputError(f'{self.source}: {len(found)} columns are named "{name}"')
            if found:
                return found[0]
        return None

    def need(self, *names: str) -> int:
        if (column := self.find(*names)) is None:
            close = difflib.get_close_matches(fold(names[0]), self.folded, n=1)
            hint = f'; did you mean "{self.header[self.folded.index(close[0])]}"?' if close else ""
            raise InputError(
                f'{self.source}: it has no column "{names[0]}", only {listing(self.header)}{hint}'
            )
        return column

    def only(self, rows: Ints | Bools) -> "Table":
        return replace(self, rows=self.rows[rows])

    def texts(self, column: int) -> list[str]:
        return [unguard(text) for text in self.cells.take(self.rows, column).to_pylist()]

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """The column's different texts, and which of them each row has."""
        coded = self.cells.take(self.rows, column).dictionary_encode()
        return [unguard(text) for text in coded.dictionary.to_pylist()], coded.indices.to_numpy()

    def sample(self, column: int) -> list[str]:
        """Filled cells from all over the column."""
        rows = self.rows[np.unique(np.linspace(0, len(self) - 1, 40).astype(int))]
        return [text for text in self.cells.take(rows, column).to_pylist() if text]

    def cell(self, row: int, column: int) -> str:
        return self.cells.take(self.rows[[row]], column)[0].as_py()

    def error(self, row: int, column: int | None, cause: str) -> InputError:
        name = "" if column is None else f', column "{self.header[column]}"'
        return InputError(f"{self.cells.place(self.rows[row])}{name}: {cause}")

    def numbers(self, column: int, empty: bool = False) -> Floats:
        """Every cell must be a number, or with `empty` may be empty, which gives NaN.

        A unit after a number must be the one in the column's name. `40%` is 0.4 if that has none.
        """
        values, units = self.quantities(np.arange(len(self)), column)
        for row, unit in units.items():
            if unit == "%":
                values[row] /= 1 if "%" in self.header[column] else 100
            elif not f" {self.folded[column]}".endswith(f" {fold(unit)}"):
                values[row] = np.nan
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if (text := self.cell(row, column)) or not empty:
                raise self.error(row, column, not_a_number(text))
        return values

    def quantities(self, rows: Ints, columns: Ints | int) -> tuple[Floats, dict[int, str]]:
        """The numbers in these cells, with NaN for any other text, and the words after some."""
        cells = self.cells.take(self.rows[rows], columns)
        if self.cells.separator in (",", "") and self.decimal != ",":
            try:
                blanked = pc.if_else(pc.equal(cells, ""), None, cells)
                values = pc.cast(blanked, pa.float64()).to_numpy(zero_copy_only=False)
                return np.where(np.isfinite(values), values, np.nan), {}
            except pa.ArrowInvalid:
                pass
        coded = cells.dictionary_encode()
        texts, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        decimal = self.decimal or self._decimal(texts)
        parsed = [numerals.parse(text, decimal) for text in texts]
        worded = np.flatnonzero(np.array([bool(unit) for _, unit in parsed], bool)[codes])
        values = np.array([value for value, _ in parsed], float)[codes]
        return values, {place: parsed[codes[place]][1] for place in worded.tolist()}

    def _decimal(self, texts: Sequence[str]) -> str:
        votes, open_text = numerals.decimal_votes(texts)
        if open_text and not any(votes.values()):
            others = (text for n in range(min(len(self.header), 200)) for text in self.sample(n))
            votes = numerals.decimal_votes(others)[0]
            if votes[","] and self.cells.separator != ",":
                return ","  # Names such as 671.1 keep their points in such a file.
            if not any(votes.values()) and ("," in open_text or self.cells.separator == ";"):
                raise AmbiguousError(
                    f'{self.source}: the mark in "{open_text}" may start the decimals or group the'
                    ' thousands; give the decimal mark, as decimal = "." or decimal = ","',
                    {"decimal": "."},
                )
        return "," if votes[","] > votes["."] else "."

    def where(self, wanted: Mapping[str, Any]) -> "Table":
        """The rows that have these values, in any case and spacing."""
        table = self
        for name, value in wanted.items():
            texts, codes = table.distinct(column := table.need(name))
            same = np.array([label(text) == label(str(value)) for text in texts])
            if not same.any():
                raise InputError(
                    f'{self.source}: no row has "{value}" under "{self.header[column]}", as `where`'
                    f" asks; it has {listing(texts)}"
                )
            table = table.only(same[codes])
        return table


def label(text: str) -> str:
    """One spelling for a cell that names something, such as a zone. `102.0` is `102`."""
    words = unicodedata.normalize("NFKC", text).casefold().split()
    return re.sub(r"(?<=\d)\.0$|\.$", "", " ".join(words))


def not_a_number(text: str) -> str:
    return f'"{text:.40}" is not a number' if text else "the cell is empty"


def read_table(
    path: Path,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    names: Collection[str] = (),
) -> Table:
    return find_table(read_cells(path, sheet, encoding), decimal, names)


def find_table(cells: Cells, decimal: str | None = None, names: Collection[str] = ()) -> Table:
    """The header is the row with most of `names`, or else the row above the times or numbers."""
    if not len(cells):
        raise InputError(f"{cells.source}: it is empty")
    top = [cells.row(row) for row in range(min(len(cells), _MOST_TITLE_ROWS))]
    known = {fold(name) for name in names}
    matches = [len(known.intersection(map(fold, row))) for row in top] if known else [0]
    anchors = [] if max(matches) else _anchors(cells)
    if max(matches):
        first = int(np.argmax(matches)) + 1
        first += first < len(top) and _are_units(top[first], top[first - 1])
    else:
        first = next((n for n, row in enumerate(top) if _is_data(row, anchors)), 1)
        while first > 1 and _lacks_values(top[first - 1], anchors):
            first -= 1
    header, above = _header(top[:first], int(np.median(cells.widths[first:][:1000].tolist() or 1)))
    titles = tuple(tuple(row) for row in top[:above])
    table = Table(cells, header, np.arange(first, len(cells)), titles, decimal)
    if first and len(table):  # Files that were joined end to end repeat their header.
        column = next(n for n, name in enumerate(top[above]) if name)
        alike = pc.equal(cells.take(table.rows, column), top[above][column])
        again = table.rows[alike.to_numpy(zero_copy_only=False)]
        table = table.only(~np.isin(table.rows, [n for n in again if cells.row(n) == top[above]]))
    while anchors and len(table) and _is_footer(cells.row(table.rows[-1]), anchors):
        table.notes.append(f"Line {cells.lines[table.rows[-1]]} is left out as a total or a note.")
        table = replace(table, rows=table.rows[:-1])
    if not len(table):
        raise InputError(f"{cells.source}: it has no rows of data below a header")
    for row in np.flatnonzero(cells.widths[table.rows] > len(header)).tolist():
        if any(cells.row(table.rows[row])[len(header) :]):
            cause = f"it has more cells than the header's {len(header)}"
            raise table.error(row, None, f"{cause}; put quotes around a cell with a separator")
    return table


def is_number(text: str) -> bool:
    return any(not np.isnan(numerals.parse(text, mark)[0]) for mark in ".,")


def _anchors(cells: Cells) -> list[tuple[int, Any]]:
    """The columns that tell data from titles, each with its test: times, or else numbers."""
    rows = [cells.row(row) for row in range(max(len(cells) // 2, len(cells) - 21), len(cells))]
    for test in (is_time, is_number):
        passed = Counter(n for row in rows for n, text in enumerate(row[:60]) if test(text))
        if found := [(n, test) for n, count in passed.items() if count >= len(rows) / 2]:
            return found
    return []


def _is_data(row: Sequence[str], anchors: Sequence[tuple[int, Any]]) -> bool:
    if not anchors:
        return False
    passed = sum(n < len(row) and test(row[n]) for n, test in anchors)
    if anchors[0][1] is is_number:
        return passed > 0.8 * len(anchors) and is_number(row[min(anchors)[0]])
    # A title such as "Exported, 2026-07-11" has a time too, but nothing else that data has.
    others = [text for n, text in enumerate(row) if n not in dict(anchors)]
    valued = anchors[0][0] == 0 or sum(map(bool, others)) > 1 or any(map(is_number, others))
    return passed == len(anchors) and valued and any(others)


def _lacks_values(row: Sequence[str], anchors: Sequence[tuple[int, Any]]) -> bool:
    """Whether a row just above the data has times where the data does, and so is no header."""
    return bool(anchors) and all(n < len(row) and is_time(row[n]) for n, _ in anchors)


def _is_footer(row: Sequence[str], anchors: Sequence[tuple[int, Any]]) -> bool:
    total = any(_TOTAL.match(text) for text in row)
    if anchors[0][1] is is_number:
        return not any(map(is_number, row)) or (total and not _is_data(row, anchors[:1]))
    timeless = not any(n < len(row) and is_time(row[n]) for n, _ in anchors)
    return timeless and (total or not any(map(is_number, row)))


def _are_units(row: Sequence[str], above: Sequence[str]) -> bool:
    filled = [numerals.plain(text) for text in row if text]
    return sum(map(bool, above)) >= len(filled) and all(map(_UNIT.fullmatch, filled))


def _header(rows: Sequence[Sequence[str]], width: int) -> tuple[tuple[str, ...], int]:
    """The columns' names, with any row of units joined to them, and the row that they are on."""
    if not rows:
        return tuple(f"column {n + 1}" for n in range(width)), 0
    at, names = len(rows) - 1, list(rows[-1])
    if at and _are_units(rows[at], rows[at - 1]):
        at, units = at - 1, [unit.strip("()[]-") for unit in names] + [""] * len(rows[at - 1])
        names = [
            name if not unit or fold(name).split()[-1:] == [fold(unit)] else f"{name} ({unit})"
            for name, unit in zip(rows[at], units, strict=False)
        ]
    return tuple(unguard(name) or f"column {n + 1}" for n, name in enumerate(names)), at
