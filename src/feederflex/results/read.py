"""Open a results folder."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from feederflex.arrays import Floats
from feederflex.errors import InputError

if TYPE_CHECKING:
    from feederflex.schemes.common.scheme import Tables

FORMAT = 1
_ROWS_AT_ONCE = 8192
_BATCH_ROWS = 8192


class Results(Mapping[str, pd.DataFrame]):
    """A run's `summary`, and its tables as `results["homes"]` or `results.homes`."""

    def __init__(self, path: Path, summary: dict[str, Any]) -> None:
        self.path, self.summary = path, summary

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self.summary["tables"]:
            raise KeyError(name)
        return read_table(self.path, name)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in vars(self).get("summary", {}).get("tables", ()):
            raise AttributeError(f"these results have no table {name!r}")
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.summary["tables"])

    def __len__(self) -> int:
        return len(self.summary["tables"])

    def __repr__(self) -> str:
        return f"<Results in {self.path}: {self.summary['status']}; {', '.join(self)}>"


def read_table(
    folder: Path, name: str, columns: Sequence[str] | None = None, filters: Any = None
) -> pd.DataFrame:
    """Only the rows that match `filters` are held, so a few rows of a long table cost little."""
    file, wanted = folder / f"{name}.parquet", None if columns is None else list(columns)
    with _reading(file), pq.ParquetFile(file, pre_buffer=False) as source:
        if not filters:
            return source.read(wanted, use_threads=False).to_pandas(use_threads=False)
        names = source.schema_arrow.names
        tested = {test[0] for test in filters}
        needed = [column for column in names if column in {*(wanted or names), *tested}]
        matches = pq.filters_to_expression(filters)
        parts = [source.schema_arrow.empty_table().select(wanted or names)]
        for group in range(source.num_row_groups):
            if _may_match(source.metadata.row_group(group), names, filters):
                for batch in source.iter_batches(_BATCH_ROWS, [group], needed, use_threads=False):
                    parts.append(pa.table(batch).filter(matches).select(wanted or names))
        return pa.concat_tables(parts).to_pandas(use_threads=False)


def batches(folder: Path, name: str) -> Iterator[pd.DataFrame]:
    """A table, a few rows at a time. One with no rows still gives its columns."""
    file = folder / f"{name}.parquet"
    with _reading(file), pq.ParquetFile(file, pre_buffer=False) as source:
        yield source.schema_arrow.empty_table().to_pandas()
        for group in range(source.num_row_groups):
            for batch in source.iter_batches(_BATCH_ROWS, [group], use_threads=False):
                yield batch.to_pandas(use_threads=False)


def by_steps(
    tables: "Tables", name: str, columns: Sequence[str], steps: int, width: int
) -> Iterator[tuple[range, dict[str, Floats]]]:
    """Numeric columns of a table with `width` rows a step, as (step, row), a few steps at once."""
    stride = max(_ROWS_AT_ONCE // max(width, 1), 1)
    for start in range(0, steps, stride):
        span = range(start, min(start + stride, steps))
        rows = tables(name, columns, [("step", ">=", span.start), ("step", "<", span.stop)])
        yield span, {c: rows[c].to_numpy(float).reshape(len(span), width) for c in columns}


def _may_match(group: Any, names: Sequence[str], filters: Any) -> bool:
    """False if a row group has none of the steps that `filters` ask for."""
    for column, test, value in filters:
        known = group.column(names.index(column)).statistics if column == "step" else None
        if known is None or not known.has_min_max:
            continue
        if test == "in" and not any(known.min <= step <= known.max for step in value):
            return False
        if test in (">", ">=", "==") and known.max < value:
            return False
        if test in ("<", "<=", "==") and known.min > value:
            return False
    return True


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{file} is missing") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read: {error}") from None


def read_results(path: str | Path) -> Results:
    """`path` is a results folder, or a study folder that has one."""
    folder = Path(path).expanduser().resolve()
    if not (folder / "summary.json").is_file() and (folder / "results").is_dir():
        folder /= "results"
    file = folder / "summary.json"
    try:
        summary = json.loads(file.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} holds no results: it has no summary.json") from None
    except ValueError as error:
        raise InputError(f"{file} is damaged: {error}") from None
    if not isinstance(summary, dict) or not {"format", "tables", "status"} <= summary.keys():
        raise InputError(f"{file} is not the summary of a feederflex run")
    if summary["format"] != FORMAT:
        raise InputError(f"{file} has format {summary['format']}; upgrade feederflex to read it")
    return Results(folder, summary)
