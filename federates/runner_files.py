"""`runner.json` and `helics_configs/`, written from a study's wiring."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from feederflex.federates.wiring import federates, helics_config
from feederflex.study import Study


def runner_files(study: Study, scenario_file: str) -> dict[str, Any]:
    """By path. An entry starts all of its role's processes, so shards can change without them."""
    federation = study.scenario.federation
    federation = federation.model_copy(update={"shards": federation.shards or 1})
    study = replace(study, scenario=study.scenario.model_copy(update={"federation": federation}))
    members = federates(study)
    roles = ["broker", *(member.name for member in members if not member.number)]
    entries = [
        {
            "name": role,
            "directory": ".",
            "host": "localhost",
            "exec": f"feederflex federate {role} --scenario {scenario_file}",
        }
        for role in roles
    ]
    runner = {"name": "feederflex", "broker": False, "roles": roles, "federates": entries}
    files: dict[str, Any] = {"runner.json": runner}
    for member in members:
        files[f"helics_configs/{member.name}.json"] = helics_config(study, member)
        for kind in member.role.sends:
            files[f"helics_configs/messages/{kind.__name__}.json"] = kind.model_json_schema()
    return files


def write_runner_files(study: Study, folder: Path, scenario_file: str) -> None:
    for name, content in runner_files(study, scenario_file).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(json.dumps(content, indent=2) + "\n", "utf-8")
