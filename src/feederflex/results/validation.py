"""`validate`: measure each linear model of a feeder against AC, and recommend one."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from feederflex.arrays import Floats
from feederflex.errors import InputError
from feederflex.grid.accuracy import Bench, Miss
from feederflex.grid.limits import VOLTAGE_TOLERANCE_PU
from feederflex.grid.survey import survey
from feederflex.inputs import scenario

LOAD_CHANGES = (0.1, 0.2, 0.5)
JUDGED_AT = 0.2
_LARGEST_MARGIN_PU = 0.05
_ERRORS = (
    "max_error_pu",
    "rms_error_pu",
    "worst_point",
    "worst_case",
    "max_current_error_a",
    "max_head_error_kw",
    "max_head_error_kvar",
    "max_loss_error_kw",
)


@dataclass(frozen=True)
class Validation:
    """The fields are those of `feederflex validate --json`."""

    feeder: str
    points: int
    """How many points' voltages were compared."""
    rows: list[dict[str, Any]]
    """For each model and load change. The errors are None if AC solved none of the cases."""
    skipped: dict[str, str]
    """The models that do not apply, and why."""
    unsolved: list[dict[str, Any]]
    """The cases that AC cannot solve. No row counts them."""
    recommended_model: str | None
    recommended_margin_pu: float | None
    notes: list[str]
    """What was assumed or repaired in loading the feeder."""

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2)

    def advice(self) -> list[str]:
        """The verdict, in sentences."""
        told = []
        if self.recommended_model:
            margin = self.recommended_margin_pu
            told += [
                f'Use feeder.linear_model = "{self.recommended_model}".',
                f"control.voltage_margin_pu = {margin:g} covers its error for load changes of"
                f" {JUDGED_AT:.0%}. With control.guarantee on, AC corrects the model, and a margin"
                " is needed only for forecast error."
                if margin is not None
                else "Its error is too large for any margin to cover: keep control.guarantee on.",
            ]
        told += [f"{name} does not apply: {why}." for name, why in self.skipped.items()]
        if self.unsolved:
            cases = ", ".join(f"{c['case']} by {c['load_change']:.0%}" for c in self.unsolved)
            told.append(f"AC does not converge in these cases, which are not counted: {cases}.")
        return told


def validate(feeder: str | Path, out: str | Path | None = None) -> Validation:
    """Do what `feederflex validate` does, for a shipped feeder's name or a master file.

    `out` is a folder for `validation.html`, or the page's own name. Raises `InputError`.
    """
    settings = scenario.Feeder.model_construct(master=_master(feeder))
    page = None if out is None else page_path(Path(out))
    model = survey(settings, every_branch=True)
    bench = Bench(model, settings)
    rows, unsolved = [], []
    along: dict[str, Floats] = {}
    for change in LOAD_CHANGES:
        solved = {}
        for case, parts in bench.cases():
            if (misses := bench.misses(change * parts)) is None:
                unsolved.append({"load_change": change, "case": case})
            else:
                solved[case] = misses
        for name in bench.models:
            own = {case: misses[name] for case, misses in solved.items()}
            errors = _errors(own, model.points)
            rows.append({"model": name, "load_change": change, **errors, "cases": len(own)})
            if own and change == JUDGED_AT:
                along[name] = np.abs([miss.v_pu for miss in own.values()]).max(axis=0)
    rows.sort(key=lambda row: list(bench.models).index(row["model"]))
    best = min(along, key=lambda name: along[name].max(), default=None)
    found = Validation(
        feeder=str(feeder),
        points=len(model.points),
        rows=rows,
        skipped=bench.skipped,
        unsolved=unsolved,
        recommended_model=best,
        recommended_margin_pu=_margin_pu(along[best].max()) if best else None,
        notes=list(model.notes),
    )
    if page:
        from feederflex.results.validation_page import write_validation

        write_validation(page, found, model, bench, along)
    return found


def page_path(out: Path) -> Path:
    """It may replace an earlier page of its own, and nothing else."""
    page = out if out.suffix.lower() in (".html", ".htm") else out / "validation.html"
    if blocked := next((folder for folder in page.parents if folder.is_file()), None):
        raise InputError(f"--out: {blocked} is a file, not a folder")
    if page.exists() and (page.is_dir() or b"feederflex validate" not in page.read_bytes()[:300]):
        raise InputError(f"{page} exists and is not a validation page; give --out another place")
    return page


def _master(feeder: str | Path) -> str:
    shipped, path = scenario.shipped_feeders(), Path(feeder).expanduser()
    if feeder in shipped:
        return str(feeder)
    if path.is_dir():
        masters = sorted(p.name for p in path.iterdir() if "master" in p.name.lower())
        example = f", such as {path / masters[0]}" if masters else ""
        raise InputError(f"{feeder} is a folder; name the feeder's master file{example}")
    if not path.is_file():
        raise InputError(f"{feeder}: there is no such file; shipped feeders: {', '.join(shipped)}")
    return str(path.absolute() if str(path) in shipped else path)


def _errors(misses: dict[str, Miss], points: Sequence[str]) -> dict[str, Any]:
    if not misses:
        return dict.fromkeys(_ERRORS)
    volts = np.abs([miss.v_pu for miss in misses.values()])
    head = np.array([miss.head_kva for miss in misses.values()])
    case, point = np.unravel_index(volts.argmax(), volts.shape)
    values = (
        float(volts.max()),
        float(np.sqrt(np.mean(volts**2))),
        points[int(point)],
        list(misses)[case],
        max(float(np.abs(miss.current_a).max(initial=0)) for miss in misses.values()),
        float(np.abs(head.real).max()),
        float(np.abs(head.imag).max()),
        max(abs(miss.losses_kw) for miss in misses.values()),
    )
    return dict(zip(_ERRORS, values, strict=True))


def _margin_pu(error_pu: float) -> float | None:
    """The error, rounded up to the audit's tolerance."""
    margin = round(math.ceil(error_pu / VOLTAGE_TOLERANCE_PU) * VOLTAGE_TOLERANCE_PU, 4)
    return margin if margin < _LARGEST_MARGIN_PU else None


def table(found: Validation) -> list[dict[str, str]]:
    """The rows, as the terminal and the page show them."""
    columns = (
        ("Model", "model", "{}"),
        ("Load change", "load_change", "{:.0%}"),
        ("Max, pu", "max_error_pu", "{:.5f}"),
        ("RMS, pu", "rms_error_pu", "{:.5f}"),
        ("Current, A", "max_current_error_a", "{:,.1f}"),
        ("Head, kW", "max_head_error_kw", "{:,.1f}"),
        ("Head, kvar", "max_head_error_kvar", "{:,.1f}"),
        ("Worst point", "worst_point", "{}"),
    )
    return [
        {title: "-" if row[key] is None else form.format(row[key]) for title, key, form in columns}
        for row in found.rows
    ]
