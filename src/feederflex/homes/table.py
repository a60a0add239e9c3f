"""`homes.table`: a row for each home. Its device columns follow from the catalogue."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from feederflex.arrays import Bools, Floats
from feederflex.errors import InputError, ProblemsError
from feederflex.homes.catalogue import DEVICES
from feederflex.homes.device import Device
from feederflex.homes.roster import Roster, Sizes, default_names, draw_devices, owned
from feederflex.homes.settings import Homes
from feederflex.inputs.cells import GUESSED_ENCODING, AmbiguousError, write_csv
from feederflex.inputs.numerals import plain
from feederflex.inputs.scenario import MAX_HOMES
from feederflex.inputs.sources import File
from feederflex.inputs.table import Table, fold, label, listing, read_table

_OWN = {
    "name": ("name", "home", "home name", "home id", "id"),
    "point": ("point", "bus", "node", "connection"),
    "dwellings": ("dwellings",),
    "group": ("group",),
}
_ANSWERS = dict.fromkeys(("yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai", "on"), 1.0)
_ANSWERS |= dict.fromkeys(("no", "n", "false", "0", "none", "nein", "falsch", "non", "faux"), 0.0)
_ANSWERS |= {"off": 0.0, "": np.nan}
_TOTALS = {"total", "totals", "grand total", "sum"}
_MOST_PROBLEMS = 20
_LONGEST_NAME = 200


def device_columns(kind: type[Device]) -> list[str]:
    """Whether a home has the device, and then each of its parameters."""
    return [kind.name, *(f"{kind.name}_{name}" for name in kind.parameters())]


def known_columns() -> dict[str, tuple[str, ...]]:
    """Each column, with the names that it may have."""
    return _OWN | {name: (name,) for kind in DEVICES for name in device_columns(kind)}


class ListedHomes:
    """A table's homes, before they meet a feeder. Empty text, 0 or NaN is an empty cell."""

    def __init__(self, table: Table, groups: Sequence[str]) -> None:
        """`groups` are the scenario's. Faults gather until `check` raises them all."""
        self.table, self.problems, self.warnings = table, list[str](), list[str]()
        found = {key: table.find(*names) for key, names in known_columns().items()}
        self.columns = {key: column for key, column in found.items() if column is not None}
        self._other_columns()
        self.names = self._names()
        # A spreadsheet takes the point 671.1 for a number, and may save it as 671,1 or 671.0.
        self.points = [re.sub(r"^(\d+)\.0$", r"\1", _point(text)) for text in self._texts("point")]
        texts, spelled = self._texts("group"), {label(name): name for name in groups}
        self.groups = tuple(t if t in groups else spelled.setdefault(label(t), t) for t in texts)
        counts = self._numbers("dwellings", 1, MAX_HOMES)
        for row in np.flatnonzero(counts % 1 > 0).tolist():
            self.complain(row, "dwellings", f"{counts[row]:g} is not a whole number")
        self.dwellings: list[int] = np.nan_to_num(counts).astype(int).tolist()
        self.has: dict[str, Floats] = {}
        """By device: 1 where the home has one, 0 where it has none, and NaN where it is open."""
        self.given: Sizes = {}
        for kind in DEVICES:
            self._device(kind)

    def complain(self, row: int, key: str | None, cause: str) -> None:
        if len(self.problems) <= _MOST_PROBLEMS:
            self.problems.append(str(self.table.error(row, self.columns.get(key or ""), cause)))

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.table.source}: {text}")

    def check(self) -> None:
        if self.problems:
            more = [f"{self.table.source}: and more"] * (len(self.problems) > _MOST_PROBLEMS)
            raise ProblemsError(self.table.source, self.problems[:_MOST_PROBLEMS] + more)

    def sizes(self, settings: Homes, seed: int) -> Sizes:
        """The table's devices, and where it is silent, those that the scenario draws."""
        owners, sizes = draw_devices(settings, self.groups, seed)
        for kind in DEVICES:
            has, values = self.has[kind.name], sizes[kind.name]
            drawn: Bools = np.isnan(has) & owners[kind.name]
            if drawn.any() and any(name in self.columns for name in device_columns(kind)):
                self.warn(
                    f"{drawn.sum():,} homes have empty cells for {kind.name}, and get one as in"
                    f' [homes]; for none, write "no" in a column "{kind.name}".'
                )
            owners[kind.name] = drawn | (has == 1)
            for name, given in self.given[kind.name].items():
                values[name] = np.where(np.isnan(given), values[name], given)
            for first, second in kind.ordered:
                for row in np.flatnonzero(owners[kind.name] & (values[first] > values[second])):
                    low, high = (f"{kind.name}_{n} ({values[n][row]:g})" for n in (first, second))
                    self.complain(int(row), None, f"{low} is above {high}")
        return owned(owners, sizes)

    def _other_columns(self) -> None:
        """One that looks like ours is a slip. Any other, such as an address, is left out."""
        known, ignored = {fold(name): name for name in known_columns()}, []
        for column in sorted({*range(len(self.table.header))} - {*self.columns.values()}):
            name, folded = self.table.header[column], self.table.folded[column]
            ours = any(f"{folded} ".startswith(f"{fold(kind.name)} ") for kind in DEVICES)
            close = difflib.get_close_matches(folded, known, n=1, cutoff=0.5 if ours else 0.8)
            if ours or (close and known[close[0]] not in self.columns):
                hint = f'; did you mean "{known[close[0]]}"?' if close else ""
                self.problems.append(f'{self.table.source}: unknown column "{name}"{hint}')
            elif self.table.sample(column):
                ignored.append(name)
        if ignored:
            self.warn(f"these columns are not read: {listing(ignored)}.")

    def _texts(self, key: str) -> list[str]:
        return (
            self.table.texts(self.columns[key]) if key in self.columns else [""] * len(self.table)
        )

    def _names(self) -> tuple[str, ...]:
        given = self._texts("name")
        names = tuple(a or b for a, b in zip(given, default_names(len(given)), strict=True))
        guessed, seen = self.table.cells.form.startswith(GUESSED_ENCODING), dict[str, int]()
        for row, name in enumerate(names):
            if guessed and re.search(r"[^\x00-\x7f]{3}|\ufffd", name):
                cause = f'"{name}" is neither Unicode nor Western text; save the file as UTF-8, or'
                error = self.table.error(row, None, f'{cause} give encoding = "cp1251" or the like')
                raise AmbiguousError(str(error), {"encoding": "cp1251"})
            if re.search(r"[\x00-\x08\x0b-\x1f\x7f\ufffd]", name):
                self.complain(row, "name", f"{name!r:.60} has a control or a damaged character")
            elif len(name) > _LONGEST_NAME:
                self.complain(row, "name", f"it is longer than {_LONGEST_NAME} characters")
            elif (first := seen.setdefault(label(name), row)) != row:
                line = self.table.cells.lines[self.table.rows[first]]
                self.complain(row, "name", f'"{name}" is the name on line {line} too')
        return names

    def _numbers(self, key: str, least: float, most: float, or_zero: bool = False) -> Floats:
        values = np.full(len(self.table), np.nan)
        if key in self.columns:
            try:
                values = self.table.numbers(self.columns[key], empty=True)
            except AmbiguousError:
                raise
            except InputError as error:
                self.problems.append(str(error))
        wrong = ((values < least) | (values > most)) & ~(or_zero & (values == 0))
        for row in np.flatnonzero(wrong).tolist():
            self.complain(row, key, f"{values[row]:g} is not within {least:g} to {most:g}")
        return np.where(wrong, np.nan, values)

    def _device(self, kind: type[Device]) -> None:
        """Without a yes or a no, any size means yes, and a first size of 0 means no."""
        has, parameters = np.full(len(self.table), np.nan), kind.parameters()
        if kind.name in self.columns:
            texts, codes = self.table.distinct(self.columns[kind.name])
            has = np.array([_ANSWERS.get(label(text), -1) for text in texts])[codes]
            for row in np.flatnonzero(has < 0).tolist():
                self.complain(row, kind.name, f'"{texts[codes[row]]:.40}" is neither yes nor no')
        first, usual = next((name, spec) for name, spec in parameters.items())
        given = self.given[kind.name] = {
            name: self._numbers(f"{kind.name}_{name}", *spec.allowed, or_zero=name == first)
            for name, spec in parameters.items()
        }
        zero = (given[first] == 0) & (usual.default[0] > 0)
        for row in np.flatnonzero(zero & (has == 1) & (usual.allowed[0] > 0)).tolist():
            self.complain(row, f"{kind.name}_{first}", f"it is 0, but {kind.name} says yes")
        sized = ~np.isnan([*given.values()]).all(axis=0)
        self.has[kind.name] = np.where(np.isnan(has) & sized, ~zero, has)


def _point(text: str) -> str:
    return re.sub(r"^(\d+),(\d)$", r"\1.\2", plain(text))


def read_homes(keys: File, groups: Sequence[str] = ()) -> ListedHomes:
    names = [name for names in known_columns().values() for name in names]
    table = read_table(Path(keys.file), keys.sheet, keys.encoding, keys.decimal, names)
    if not {*table.folded} & {*map(fold, names)}:
        raise InputError(
            f'{table.source}: no row has column names such as "name" and "point";'
            " `feederflex init --homes-table` writes a table to start from"
        )
    if len(table) > MAX_HOMES:
        raise InputError(f"{table.source}: it has {len(table):,} homes; the limit is {MAX_HOMES:,}")
    last, point = len(table) - 1, table.find(*_OWN["point"])
    cells = [fold(text) for text in table.cells.row(table.rows[last])]
    unplaced = point is None or fold(table.cell(last, point)) in ("", *_TOTALS)
    if not (last and unplaced and _TOTALS.intersection(cells)):
        return ListedHomes(table, groups)
    listed = ListedHomes(table.only(np.arange(last)), groups)
    listed.warn(f"line {table.cells.lines[table.rows[last]]} is left out as a total.")
    return listed


def write_homes(path: Path, roster: Roster) -> None:
    """A table that reads back as exactly these homes. It lists sizes of devices that some have."""
    columns: dict[str, Sequence[str | float | None]] = {"name": roster.names}
    columns |= {"point": roster.points, "dwellings": roster.dwellings.tolist()}
    columns["group"] = roster.groups
    for kind in DEVICES:
        sizes = [roster.sizes[kind.name][name] for name in kind.parameters()]
        columns[kind.name] = np.where(np.isnan(sizes[0]), "no", "yes").tolist()
        if not np.isnan(sizes[0]).all():
            for name, values in zip(device_columns(kind)[1:], sizes, strict=True):
                columns[name] = [None if np.isnan(size) else size for size in values.tolist()]
    write_csv(path, [list(columns), *zip(*columns.values(), strict=True)])
