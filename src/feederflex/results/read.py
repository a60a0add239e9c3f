"""Open a results folder."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from feederflex.errors import InputError

FORMAT = 1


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
    file = folder / f"{name}.parquet"
    try:
        return pd.read_parquet(file, columns=columns and list(columns), filters=filters)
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
