"""A results folder: claimed by one run at a time, and replaced only by a run that finishes."""

import errno
import json
import shutil
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from feederflex.errors import FeederflexError, InputError
from feederflex.results.export import write_feeder_script
from feederflex.results.journal import finished_steps, read_warnings, write_parquet
from feederflex.results.read import read_results, read_table
from feederflex.results.report import write_report
from feederflex.results.summary import summarise
from feederflex.results.tables import schemas
from feederflex.scenario import scenario_text
from feederflex.schemes import schemes
from feederflex.study import Study

_FILES = ("scenario.toml", "feeder.dss", "report.html", "summary.json")
_SAVE_SECONDS = 20.0


def default_out(scenario: str | Path) -> Path:
    """`results` in a study folder, and otherwise in the working folder."""
    path = Path(scenario).expanduser()
    return path / "results" if path.is_dir() else Path("results")


class ResultsFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.work = path, path / ".running"
        """A run keeps its journal in `work` until it ends."""
        self.faults = self.work / "faults"
        """Where a run's processes leave the reasons why they failed."""
        self._lock = FileLock(self.work / "lock")
        self._started = time.monotonic()

    def claim(self) -> None:
        if self.path.is_file():
            raise InputError(f"{self.path} is a file; results need a folder")
        theirs = [name for name in _FILES if (self.path / name).exists()]
        if theirs and _summary(self.path) is None:
            raise InputError(
                f"{self.path} has a {theirs[0]} that is not part of any results, and a run would"
                " overwrite it; give --out a folder of its own"
            )
        if (self.work / "saving").exists():
            for _ in self.waiting(_SAVE_SECONDS):
                pass
        self.work.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"another run is writing to {self.path}; give --out another") from None
        for file in self.work.iterdir():
            if file.name != "lock":
                file.unlink()

    def take_over(self) -> bool:
        """Hold the journal of a run that was killed, unless another run has the folder by now."""
        try:
            return self.work.is_dir() and bool(self._lock.acquire(timeout=0))
        except Timeout:
            return False

    def waiting(self, seconds: float) -> Iterator[None]:
        """Give the process that holds the folder time to save what it has."""
        deadline = time.monotonic() + seconds
        while self.work.is_dir() and time.monotonic() < deadline:
            yield
            time.sleep(0.05)

    def finish(self, study: Study, cause: str | None) -> tuple[dict[str, Any], Path]:
        """Write the results, and return the summary and the folder that they are in.

        A failed run's steps go to `failed/` if the folder holds a run that got further.
        """
        steps = finished_steps(self.work)
        try:
            (self.work / "saving").touch()
            return self._save(study, cause)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise FeederflexError(
                f"the disk of {self.path} is full, so this run's {steps} finished steps could not"
                " be saved. Any earlier results there are untouched"
            ) from None
        finally:
            shutil.rmtree(self.work, ignore_errors=True)
            self._lock.release()

    def _save(self, study: Study, cause: str | None) -> tuple[dict[str, Any], Path]:
        tables = schemas(schemes()[study.scenario.scheme])
        write_parquet(self.work, tables)
        read = partial(read_table, self.work)
        summary = summarise(study, read, cause)
        warnings = [*study.roster.warnings, *study.timeline.warnings, *read_warnings(self.work)]
        summary |= {"warnings": warnings, "tables": sorted(tables)}
        (self.work / "scenario.toml").write_text(scenario_text(study.scenario, True), "utf-8")
        write_feeder_script(study, self.work / "feeder.dss")
        write_report(study, read, summary, self.work / "report.html")
        summary["wall_seconds"] = round(time.monotonic() - self._started, 2)
        (self.work / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        earlier, target = _summary(self.path), self.path
        if cause is not None and earlier is not None and _outranks(earlier, summary):
            target = self.path / "failed"
        target.mkdir(exist_ok=True)
        _remove_results(self.path / "failed", keep_folder=target != self.path)
        stale = set((_summary(target) or {}).get("tables", ())) - set(tables)
        for name in (*(f"{table}.parquet" for table in tables), *_FILES):
            (self.work / name).replace(target / name)
        for table in stale:
            (target / Path(f"{table}.parquet").name).unlink(missing_ok=True)
        return summary, target


def _outranks(earlier: dict[str, Any], failed: dict[str, Any]) -> bool:
    return earlier["status"] == "complete" or earlier["steps"] > failed["steps"]


def _summary(folder: Path) -> dict[str, Any] | None:
    try:
        return read_results(folder).summary if (folder / "summary.json").is_file() else None
    except InputError:
        return None


def _remove_results(folder: Path, keep_folder: bool) -> None:
    """Remove an earlier run's own files, and nothing else."""
    if (summary := _summary(folder)) is not None:
        for name in (*(f"{table}.parquet" for table in summary["tables"]), *_FILES):
            (folder / Path(name).name).unlink(missing_ok=True)
        if not keep_folder and not any(folder.iterdir()):
            folder.rmdir()
