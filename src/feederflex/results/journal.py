"""Results stream to disk as they come, in a form that survives the writer's death."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from feederflex.errors import FeederflexError

_ROWS_A_GROUP = 65_536


class Journal:
    """An Arrow stream for each table. A parquet file cannot be read until it is closed."""

    def __init__(self, folder: Path, schemas: Mapping[str, Any]) -> None:
        self._folder, self._schemas = folder, schemas
        self._streams = {
            name: pa.ipc.new_stream(str(folder / f"{name}.arrows"), schema)
            for name, schema in schemas.items()
        }

    def add(
        self, step: int, time: datetime, tables: Iterable[tuple[str, Mapping[str, Any]]]
    ) -> None:
        for name, columns in tables:
            if name not in self._schemas:
                raise FeederflexError(f"a controller's record has the unknown table {name!r}")
            schema = self._schemas[name]
            when = {"step": step, "time": time} if "step" in schema.names else {}
            self._streams[name].write_batch(_batch(name, schema, {**columns, **when}))
        with (self._folder / "progress").open("ab") as progress:
            progress.write(b".")


def finished_steps(folder: Path) -> int:
    progress = folder / "progress"
    return progress.stat().st_size if progress.exists() else 0


def leave_warning(folder: Path, text: str) -> None:
    """For the results, or for the log of a federate that runs on another host than the auditor."""
    try:
        with (folder / "warnings").open("a", encoding="utf-8") as warnings:
            warnings.write(" ".join(text.split()) + "\n")
    except OSError:
        print(f"Warning: {text}", file=sys.stderr)


def read_warnings(folder: Path) -> list[str]:
    file = folder / "warnings"
    counts = Counter(file.read_text("utf-8").splitlines() if file.exists() else ())
    return [
        text + (f" ({count} times)" if count > 1 else "") for text, count in sorted(counts.items())
    ]


def write_parquet(folder: Path, schemas: Mapping[str, Any]) -> None:
    """Turn the journal's finished steps into `<table>.parquet`, a few row groups at a time."""
    steps = finished_steps(folder)
    for name, schema in schemas.items():
        stream = folder / f"{name}.arrows"
        with pq.ParquetWriter(folder / f"{name}.parquet", schema, compression="zstd") as writer:
            held: list[Any] = []
            for batch in _batches(stream):
                if batch.num_rows and ("step" not in schema.names or batch[0][0].as_py() < steps):
                    held.append(batch)
                if sum(part.num_rows for part in held) >= _ROWS_A_GROUP:
                    writer.write_table(pa.Table.from_batches(held))
                    held = []
            writer.write_table(pa.Table.from_batches(held, schema))


def _batches(stream: Path) -> Iterator[Any]:
    """Those that were written whole. A writer that died may have left part of one."""
    try:
        with pa.OSFile(str(stream)) as file:
            yield from pa.ipc.open_stream(file)
    except (OSError, pa.ArrowInvalid):
        return


def _batch(table: str, schema: Any, columns: Mapping[str, Any]) -> Any:
    if unknown := columns.keys() - set(schema.names):
        raise FeederflexError(f"the table {table} has no column {min(unknown)!r}")
    lengths = {len(v) for v in columns.values() if isinstance(v, list | tuple | np.ndarray)} or {1}
    if len(lengths) > 1:
        raise FeederflexError(f"the columns of the table {table} differ in length")
    (rows,), arrays = lengths, []
    for field in schema:
        values = columns.get(field.name)
        many = isinstance(values, list | tuple | np.ndarray)
        try:
            array = pa.array(values if many else [values], from_pandas=True).cast(field.type)
        except pa.ArrowException:
            raise FeederflexError(f"{table}.{field.name} must hold {field.type} values") from None
        arrays.append(array if many else pa.repeat(array[0], rows))
    return pa.RecordBatch.from_arrays(arrays, schema=schema)
