"""`runner.json` and `helics_configs/`: written from a study's wiring, and read back."""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from feederflex.errors import InputError, ProblemsError
from feederflex.federates.interface import helics_config, message_schema, schema_name, vendor_config
from feederflex.federates.wiring import federates, roles, wiring_problems
from feederflex.inputs.federation import Member
from feederflex.study import Study

_OURS = re.compile(r"feederflex\S*\s+federate\s")


def runner_files(study: Study, scenario_file: str) -> dict[str, Any]:
    """By path. An entry starts all of its role's processes, so shards can change without them."""
    study = with_fixed_shards(study)
    # The broker is first: `helics run` kills the first entry last, and waits for it after Ctrl-C.
    names = ["broker", *(role.name for role in roles(study))]
    entries = [
        {
            "name": name,
            "directory": ".",
            "host": "localhost",
            "exec": f"feederflex federate {name} --scenario {shlex.quote(scenario_file)}",
        }
        for name in names
    ]
    runner = {"name": "feederflex", "broker": False, "roles": names, "federates": entries}
    files: dict[str, Any] = {"runner.json": runner}
    for member in federates(study):
        files[f"helics_configs/{member.name}.json"] = vendor_config(study, member)
        for kind in (*member.role.sends, *member.role.receives):
            files[f"helics_configs/messages/{schema_name(kind)}.json"] = message_schema(kind)
    return files


def write_runner_files(study: Study, folder: Path, scenario_file: str) -> None:
    """Entries that the user has put in an earlier runner.json stay."""
    earlier = RunnerFiles(folder)
    study = earlier.apply(study)
    if problems := wiring_problems(study):
        raise ProblemsError(str(folder / scenario_file), problems)
    files = runner_files(study, scenario_file)
    entries = {entry["name"]: entry for entry in files["runner.json"]["federates"]}
    entries |= {name: entry for name, entry in earlier.entries.items() if name in earlier.foreign}
    files["runner.json"]["federates"] = list(entries.values())
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(json_text(content), "utf-8")


def with_fixed_shards(study: Study) -> Study:
    """So that what is written does not depend on this machine's cores."""
    federation = study.scenario.federation
    federation = federation.model_copy(update={"shards": federation.shards or 1})
    return replace(study, scenario=study.scenario.model_copy(update={"federation": federation}))


def json_text(content: Any) -> str:
    """Indented, but with each plain list on one line."""
    plain_list = re.compile(r"\[\n((?: +[^\s\[{][^\n]*(?<![\[{])\n)+?) *\]")
    text = json.dumps(content, indent=2)
    return plain_list.sub(lambda m: f"[{' '.join(map(str.strip, m[1].splitlines()))}]", text) + "\n"


class RunnerFiles:
    """Those of a folder, as its user may have edited them. It need not have any."""

    def __init__(self, folder: Path) -> None:
        self._folder, runner = folder, _read(folder / "runner.json")
        self._advice = f"`feederflex init {shlex.quote(str(folder))}` writes one to match"
        listed = runner.get("federates", ()) if "roles" in runner else ()
        if not isinstance(listed, list | tuple) or not all(map(_is_entry, listed)):
            cause = '"federates" must be a list, each with a name and an exec'
            raise InputError(f"{folder / 'runner.json'}: {cause}")
        self.entries: dict[str, Any] = {entry["name"]: entry for entry in listed}
        self.foreign = {n for n, entry in self.entries.items() if not _OURS.search(entry["exec"])}
        """The entries that start another vendor's command."""

    def apply(self, study: Study) -> Study:
        """The study, with each foreign entry as a federate that someone else starts."""
        tables = dict(study.scenario.federates)
        for name in sorted(self.foreign - {"broker"}):
            if name in tables and tables[name].exec:
                raise InputError(f"both runner.json and the scenario give {name} a command")
            tables[name] = Member(external=True, host=tables[name].host if name in tables else None)
        return replace(study, scenario=study.scenario.model_copy(update={"federates": tables}))

    def check(self, study: Study, role: str) -> None:
        everyone = federates(study)
        if role not in ("broker", *(member.role.name for member in everyone)):
            raise InputError(
                f"the scheme {study.scenario.scheme} has no role {role}. If runner.json asks for"
                f" it, {self._advice} the scenario"
            )
        for member in everyone:
            if self.entries and not member.vendor and member.role.name not in self.entries:
                if role == "broker" and member.host == study.scenario.federation.host:
                    raise InputError(f"runner.json starts no {member.role.name}; {self._advice}")
                continue
            file = self._folder / "helics_configs" / f"{member.name}.json"
            if member.name in self.foreign:
                written, wanted = _read(file), vendor_config(study, member)
                if any(
                    written.get(k, wanted[k]) != wanted[k] for k in ("study", "core_init_string")
                ):
                    raise InputError(f"{file} is older than the scenario; {self._advice}")
            elif member.name == role and not member.vendor:
                keys = {entry["key"] for entry in helics_config(study, member)["publications"]}
                for entry in _read(file).get("publications", ()):
                    if entry.get("key") not in keys:
                        raise InputError(
                            f"{file} has the key {entry.get('key')}, which {role} does not publish;"
                            f" {self._advice} the scenario"
                        )

    def options(self, role: str) -> dict[str, Any]:
        """The HELICS settings in a role's file. Those that the wiring sets take precedence."""
        return _read(self._folder / "helics_configs" / f"{role}.json")


def _is_entry(entry: Any) -> bool:
    return isinstance(entry, dict) and all(isinstance(entry.get(k), str) for k in ("name", "exec"))


def _read(file: Path) -> dict[str, Any]:
    try:
        content = json.loads(file.read_bytes())
    except FileNotFoundError:
        return {}
    except ValueError as error:
        raise InputError(f"{file} is not JSON: {error}") from None
    return content if isinstance(content, dict) else {}
