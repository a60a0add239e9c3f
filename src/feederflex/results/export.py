"""One step of a run as a plain OpenDSS file, made from the results folder alone."""

import re
from pathlib import Path

from feederflex.errors import InputError
from feederflex.grid.feeder import Feeder, constant_power_load
from feederflex.grid.points import legs
from feederflex.grid.survey import survey
from feederflex.inputs import scenario
from feederflex.results.read import read_results, read_table
from feederflex.study import Study

_HEADER = "! Written by feederflex"


def write_feeder_script(study: Study, file: Path) -> None:
    """The feeder as it was loaded, so that results outlive changes to the user's files."""
    file.write_text(study.feeder.script.text(), "utf-8")


def export_step(results: Path, step: int, out: Path) -> Path:
    found, master = read_results(results), out / "Master.dss"
    if not 0 <= step < found.summary["steps"]:
        raise InputError(f"--step {step}: {results} has steps 0 to {found.summary['steps'] - 1}")
    if master.exists() and not master.read_bytes().startswith(_HEADER.encode()):
        raise InputError(f"{master} exists and is not an export; give --out another folder")
    changes = read_table(found.path, "feeder", filters=[("step", "<=", step)])
    state = dict(zip(changes.setting, changes.value.tolist(), strict=True))
    homes = read_table(found.path, "homes", filters=[("step", "==", step)])
    settings = scenario.Feeder(master=str(found.path / "feeder.dss"))
    feeder = Feeder(survey(settings), settings)
    if missing := feeder.state().keys() - state.keys():
        raise InputError(f"{results}: the run's feeder federate did not record {min(missing)}")
    lines = [f"{_HEADER}: step {step}, {homes.time.iloc[0]:%Y-%m-%d %H:%M}.", "Clear"]
    lines += [*feeder.model.script.commands, "", "! The feeder's state in this step."]
    lines += [*feeder.commands(state), "", "! The homes, and whatever else the run connected."]
    draws = [(f"home_{h.home}", h.point, h.p_kw, h.q_kvar) for h in homes.itertuples()]
    for key in state:
        if match := re.fullmatch(r"extra\.(.+)\.kw", key):
            draws.append((f"extra_{match[1]}", match[1], state[key], state[f"{key[:-1]}var"]))
    taken = {name.lower() for name in feeder.background.names}
    for name, connection, p_kw, q_kvar in draws:
        points = legs(connection)
        for point in points:
            load = constant_power_load(_free_name(name, taken), point, feeder.nominal_kv(point))
            lines.append(f"{load} kw={p_kw / len(points)!r} kvar={q_kvar / len(points)!r}")
    lines += ["", "Set ControlMode=Off", "Solve", ""]
    out.mkdir(parents=True, exist_ok=True)
    master.write_text("\n".join(lines), "utf-8")
    return master


def _free_name(name: str, taken: set[str]) -> str:
    """A name that OpenDSS reads as plain text, and that no other load has in any letter case."""
    base = name = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    copies = 1
    while name.lower() in taken:
        copies += 1
        name = f"{base}_{copies}"
    taken.add(name.lower())
    return name
