"""A run's tables as CSV files that a spreadsheet opens as they are."""

import codecs
import csv
import io
import itertools
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from feederflex.errors import InputError
from feederflex.grid.limits import OVERLOAD_TOLERANCE, VOLTAGE_TOLERANCE_PU
from feederflex.inputs.cells import guard
from feederflex.inputs.text import read_text
from feederflex.results.read import batches, read_results

_VIOLATIONS = ["step", "time", "place", "kind", "value", "limit", "excess", "unit", "announced"]


def csv_text(rows: pd.DataFrame, header: bool = True) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    text = io.StringIO()
    if header:
        csv.writer(text).writerow(guard(str(name)) for name in rows.columns)
    columns = (_cells(column) for _, column in rows.items())
    text.writelines(",".join(cells) + "\r\n" for cells in zip(*columns, strict=True))
    return text.getvalue()


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "M":
        return column.dt.strftime("%Y-%m-%d %H:%M:%S").fillna("").tolist()
    return [
        "" if missing else _quoted(cell) if isinstance(cell, str) else str(cell)
        for cell, missing in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]


def _quoted(text: str) -> str:
    """Quotes keep text in one cell, also in a spreadsheet that splits at semicolons."""
    return '"' + guard(text).replace('"', '""') + '"'


def write_csv(file: Path, parts: Iterable[pd.DataFrame]) -> None:
    """With a byte-order mark, without which Excel takes UTF-8 for another encoding."""
    partial = file.with_name(f".{file.name}.partial")
    try:
        with partial.open("w", encoding="utf-8-sig", newline="") as target:
            target.writelines(csv_text(rows, header=not n) for n, rows in enumerate(parts))
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def refuse_foreign_csv(file: Path, columns: Iterable[str]) -> None:
    """A study's own `homes.csv` or `prices.csv` must not be lost to a table of the same name."""
    ours = codecs.BOM_UTF8 + ",".join(list(columns)[:3]).encode()
    if file.exists():
        with file.open("rb") as found:
            if found.read(len(ours)) != ours:
                raise InputError(f"{file} exists and is not an export; give --out another folder")


def export_csv(results: Path, out: Path | None) -> list[Path]:
    """Every table, and `violations.csv`. By default they go to `csv/` in the results."""
    found = read_results(results)
    out = out or found.path / "csv"
    if out.is_file():
        raise InputError(f"{out} is a file; give --out a folder")
    tables = {Path(name).name: batches(found.path, name) for name in found}
    tables["violations"] = _violations(found.path)
    files = {}
    for name, parts in tables.items():
        columns, file = next(parts), out / f"{name}.csv"
        refuse_foreign_csv(file, columns)
        files[file] = itertools.chain([columns], parts)
    out.mkdir(parents=True, exist_ok=True)
    for file, rows in files.items():
        write_csv(file, rows)
    return list(files)


def _violations(folder: Path) -> Iterator[pd.DataFrame]:
    """A row for each violation that the summary counts."""
    file = folder / "scenario.toml"
    try:
        feeder = tomllib.loads(read_text(file))["feeder"]
        low, high = feeder["v_min_pu"], feeder["v_max_pu"]
    except (tomllib.TOMLDecodeError, KeyError):
        raise InputError(f"{file} is damaged: it does not give the voltage limits") from None
    yield pd.DataFrame(columns=_VIOLATIONS)
    for rows in batches(folder, "voltages"):
        limit = rows.v_pu.clip(low, high)
        kind = (rows.v_pu > high).map({True: "high voltage", False: "low voltage"})
        rows = rows.assign(place=rows.point, kind=kind, value=rows.v_pu, limit=limit, unit="pu")
        rows["excess"] = (rows.v_pu - limit).abs()
        yield rows.loc[rows.excess > VOLTAGE_TOLERANCE_PU, _VIOLATIONS]
    for rows in batches(folder, "branches"):
        rows = rows[rows.current_a / rows.limit_a - 1 > OVERLOAD_TOLERANCE]
        place = [f"{branch}.{phase}" for branch, phase in zip(rows.branch, rows.phase, strict=True)]
        rows = rows.assign(place=place, kind="overload", value=rows.current_a, limit=rows.limit_a)
        yield rows.assign(excess=rows.value - rows.limit, unit="A")[_VIOLATIONS]
