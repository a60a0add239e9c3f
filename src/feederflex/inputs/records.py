"""A table of values over time, from which columns are read as series in the study's units."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from feederflex.arrays import Floats, Ints
from feederflex.errors import InputError
from feederflex.inputs.cells import AmbiguousError
from feederflex.inputs.clock import Placed, Span, place, seconds_of, time_of, when
from feederflex.inputs.dates import DAY
from feederflex.inputs.series import Series
from feederflex.inputs.sources import TimedFile
from feederflex.inputs.stamps import Stamps, read_stamps
from feederflex.inputs.table import Table, is_number, label, listing, read_table
from feederflex.inputs.units import Unit

ParseUnit = Callable[[str], Unit | None]
IDENTIFIER = r"\b(ptid|id|no|number|code|index|zone|node|account|version|step|flag|dst)\b|id$"


@dataclass(frozen=True)
class Records:
    table: Table
    stamps: Stamps
    keys: TimedFile
    span: Span | None
    """None reads the whole file."""
    zone: float | None

    @cached_property
    def placed(self) -> Placed:
        return place(self.table.source, self.stamps, self.keys, self.span, self.zone)

    @cached_property
    def others(self) -> list[int]:
        """The columns that do not hold times."""
        used = set(self.stamps.used)
        return [n for n in range(len(self.table.header)) if n not in used]

    @cached_property
    def numeric(self) -> list[int]:
        samples = ((n, self.table.sample(n)) for n in self.others)
        return [n for n, texts in samples if sum(map(is_number, texts)) > len(texts) / 3]

    @cached_property
    def divider(self) -> int | None:
        """The column that tells several series apart, if times repeat because there are several."""
        times = pd.factorize(self.stamps.seconds - np.nan_to_num(self.stamps.offset))[0]
        if times.max() + 1 > 0.9 * len(times):
            return None
        gains = {}
        for n in self.others:
            name, numeric = self.table.folded[n], n in self.numeric
            if not numeric or re.search(f"{IDENTIFIER}|^(home|meter|name|bus)$", name):
                codes = self._labels(n)[1]
                gain = len(np.unique(times * (codes.max() + 1) + codes)) / (times.max() + 1)
                if gain > 1.1 and not re.search("dst|repeat", name):
                    gains[n] = (gain, not numeric, -int(codes.max()))
        return max(gains, key=lambda n: gains[n], default=None)

    def _labels(self, column: int) -> tuple[list[str], Ints]:
        """The column's names for series, and which of them each entry has."""
        texts, codes = self.table.distinct(column)
        merged = pd.factorize(np.array([label(text) for text in texts], object))[0]
        firsts = np.unique(merged, return_index=True)[1]
        return [texts[n] for n in firsts], merged[codes][self.stamps.rows]

    def parts(self) -> Iterator[tuple[str, "Records"]]:
        """Each series that `divider` tells apart, with its name."""
        assert self.divider is not None
        names, codes = self._labels(self.divider)
        for code, entries in pd.Series(codes).groupby(codes).indices.items():
            yield names[code], replace(self, stamps=self.stamps.only(entries))

    def single(self) -> "Records":
        if self.divider is not None:
            name, names = self.table.header[self.divider], self._labels(self.divider)[0]
            key = name if re.fullmatch(r"[A-Za-z_]+", name) else f'"{name}"'
            raise AmbiguousError(
                f'{self.table.source}: it has several series, since "{name}" is {listing(names)};'
                f' choose one with where = {{ {key} = "{names[0]}" }}',
                {"where": (self.keys.where or {}) | {name: names[0]}},
            )
        return self

    def named(self, wanted: str, unwanted: str = "^$") -> list[int]:
        """The columns of numbers whose names match one pattern, and not the other."""
        names = self.table.folded
        return [
            n
            for n in self.numeric
            if re.search(wanted, names[n]) and not re.search(unwanted, names[n])
        ]

    def choose(self, what: str, *tiers: Sequence[int], key: str = "column", more: str = "") -> int:
        """The one column of the first tier that has any."""
        found = next((tier for tier in tiers if tier), [])
        if len(found) == 1:
            return found[0]
        names = [self.table.header[n] for n in found or self.numeric]
        if not names:
            raise InputError(
                f"{self.table.source}: it has no column of numbers for the {what}, only"
                f" {listing(self.table.header)}"
            )
        cause = f"the {what} may be any of" if found else f"no column is named as {what}, only"
        choice = {key: names[0]} if "." not in key else {"columns": {key[8:]: names[0]}}
        raise AmbiguousError(
            f'{self.table.source}: {cause} {listing(names)}; choose with {key} = "..."{more}',
            choice if found else None,
        )

    def series(
        self,
        column: int | None,
        parse: ParseUnit,
        unit: str | None,
        fallback: Callable[[Floats], Unit],
    ) -> Series:
        """One column, or with None the values of a table that has a row for each day.

        `unit` is the user's word. `fallback` gets the values if nothing in the file has a unit.
        """
        table, stamps, placed = self.table, self.stamps, self.placed
        columns = stamps.columns if column is None else np.full(len(stamps.rows), column)
        assert columns is not None
        rows = stamps.rows[placed.entries]
        values, words = table.quantities(rows, columns[placed.entries])
        heading = table.header[columns[0]]
        units = {n: parse(text) for n, text in words.items()}
        values[[n for n, own in units.items() if own is None]] = np.nan
        stated = parse(unit) if unit else parse(heading)
        kinds: list[Unit | None] = [stated] * len(values)
        if stated is None:
            kinds = self._row_units(parse, rows)
        for n, own in units.items():
            kinds[n] = stated if unit else own
        open_rows = np.array([kind is None for kind in kinds], bool) & ~np.isnan(values)
        if open_rows.any():
            known = {kind for kind in kinds if kind}
            common = known.pop() if len(known) == 1 else self._title_unit(parse) or fallback(values)
            kinds = [kind or common for kind in kinds]
        used = [kind for kind in dict.fromkeys(kinds) if kind]
        for kind in used:
            alike = np.array([other == kind for other in kinds]) if len(used) > 1 else slice(None)
            hours = (placed.end - placed.start)[alike] / 3600 if kind.per_interval else 1
            # Dividing by 1000 gives the decimal that was written, and multiplying by 0.001 may not.
            scaled = (
                values[alike] * kind.scale if kind.scale >= 1 else values[alike] / (1 / kind.scale)
            )
            values[alike] = scaled / hours + kind.shift

        def blame(entry: int) -> tuple[str, str]:
            row, n = stamps.rows[entry], columns[entry]
            return f'{table.cells.place(table.rows[row])}, column "{table.header[n]}"', table.cell(
                row, n
            )

        name = heading if column is not None else f"{heading} to {table.header[columns.max()]}"
        names = " and ".join(kind.name for kind in used)
        return Series(table.source, name, names, placed, values, blame, hints=stamps.hints)

    @cached_property
    def _unit_columns(self) -> list[int]:
        names = self.table.folded
        return [n for n in self.others if re.search(r"\b(units?|uom|einheit)\b", names[n])]

    def _row_units(self, parse: ParseUnit, rows: Ints) -> list[Unit | None]:
        """From a column of units, or for a row a day, from any column of text."""
        for n in self._unit_columns if self.stamps.columns is None else self.others:
            texts, codes = self.table.only(rows).distinct(n)
            if any(units := [parse(text) for text in texts]):
                return [units[code] for code in codes]
        return [None] * len(rows)

    def _title_unit(self, parse: ParseUnit) -> Unit | None:
        titles = [" ".join(row) for row in self.table.titles]
        marked = [text for text in titles if re.search(r"(?i)\b(units?|uom|in|per)\b|[(/]", text)]
        units = {unit for text in marked if (unit := parse(text))}
        return units.pop() if len(units) == 1 else None


def open_table(keys: TimedFile) -> Table:
    return read_table(Path(keys.file), keys.sheet, keys.encoding, keys.decimal)


def read_records(table: Table, keys: TimedFile, span: Span | None, zone: float | None) -> Records:
    table = table.where(keys.where or {})

    def covers(days: Floats) -> bool:
        assert span is not None
        start = time_of(span.start)
        year = keys.year or start.year
        first = seconds_of(start.replace(year, day=1)) + (start.day - 1) * DAY
        return bool((np.abs(days + DAY / 2 - first) < 1.1 * DAY).any())

    stamps = read_stamps(table, keys.dates, keys.stamps, covers if span else None, zone is not None)
    if stamps is not None and keys.start:
        raise InputError(
            f"{table.source}: it has its own times, from {when(stamps.seconds.min())}; `start` is"
            " for a file without any, and `year` lets another year stand for the study's"
        )
    return Records(table, stamps or _counted(table, keys), keys, span, zone)


def _counted(table: Table, keys: TimedFile) -> Stamps:
    """Rows that follow each other from `start`."""
    if not (keys.start and keys.interval_minutes):
        raise AmbiguousError(
            f"{table.source}: none of its columns, {listing(table.header)}, has times; if its rows"
            " are evenly spaced, give start = 2026-07-10T00:00:00 and interval_minutes = 15",
            {
                "start": keys.start or "2026-07-10T00:00:00",
                "interval_minutes": keys.interval_minutes or 15,
            },
        )
    rows, none = np.arange(len(table)), np.full(len(table), np.nan)
    lines = np.diff(table.cells.lines[table.rows])
    if len(table.header) == 1 and (lines > 1).any() and (lines == 1).any():
        cause = "an empty line follows; without times, every later row would be out of step"
        raise table.error(int(np.argmax(lines > 1)), None, cause)
    seconds = seconds_of(keys.start) + rows * float(round(60 * keys.interval_minutes))
    return Stamps(rows, seconds, none, none, marks="slot")
