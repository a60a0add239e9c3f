"""Write a checkout's runner.json, helics_configs/ and docs/interface.md from the code.

python -m feederflex.federates.publish
"""

import inspect
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from feederflex.federates.interface import VERSION, helics_config, message_schema, schema_name
from feederflex.federates.runner_files import json_text, runner_files, with_fixed_shards
from feederflex.federates.wiring import OPTIONAL, PLANT, federates, roles, window_s
from feederflex.homes.catalogue import SETPOINTS, STATES
from feederflex.messages import Message, PerHome
from feederflex.results.tables import CONTROLLER_COLUMNS, PLANT_COLUMNS
from feederflex.scenario import DEFAULT_SCENARIO, load_study
from feederflex.schemes import schemes
from feederflex.schemes.common.scheme import Role
from feederflex.study import Study

COMMAND = "python -m feederflex.federates.publish"
_OPENING = f"""# Interface, version {VERSION}

Each role's keys and each message's fields. [Federates](federates.md) says how to join.
`{COMMAND}` writes this page, `runner.json` and `helics_configs/` from the
code; run it in the checkout after you change a role or a message.

| in `helics_configs/` | holds |
|---|---|
| `<role>.json` | The HELICS configuration of each role of the default study. |
| `<scheme>/<role>.json` | Those of the other schemes' controllers, for reference. |
| `messages/` | A JSON Schema for each message. A key's `info` names its file. |

`feederflex init` writes a study's own into its folder.

A message is one JSON object in a HELICS `string`, under the global key `<federate>/<key>`. It has
`step`, from 0, and `round`, the number of its kind that the sender has already sent in that step
(0 if left out). In a message with `homes`, every array has a row for each of those homes, and
powers count all of a home's dwellings. Consumption is positive. NaN, infinity and unknown fields
are errors. The version rises only when a federate that worked would stop working.

"Sent" is in seconds after the step's start: from the first number, and before the second.
"""
_NAMES = {
    "`Setpoints.devices`": SETPOINTS,
    "`HomeState.states`": STATES,
    "`HomePower.readings`": PLANT_COLUMNS,
    "`HomeRecord.columns`, besides a scheme's own": CONTROLLER_COLUMNS,
}


def published() -> dict[str, str]:
    """By path in the checkout, the text of each file."""
    default = load_study(DEFAULT_SCENARIO)
    files = runner_files(default, f"scenarios/{DEFAULT_SCENARIO}.toml")
    shared = [kind for kind in _kinds(PLANT) if "/" not in schema_name(kind)]
    page = [_OPENING, "## Every scheme", *_role_table(PLANT), *_message_tables(shared)]
    page += ["### Names in mappings", "| mapping | names |", "|---|---|"]
    page += [f"| {where} | {_code(names)} |" for where, names in _NAMES.items()]
    for name, scheme in schemes().items():
        page += ["", f"## `{name}`"]
        own: dict[type[Message], None] = {}
        for folder, override in {
            name: "",
            **{f"{name}-{k}": v for k, v in scheme.variants.items()},
        }.items():
            study = _study(name, override)
            controllers = [role for role in roles(study) if role not in PLANT]
            page += [f"With `{override}`:\n"] * bool(override) + _role_table(controllers)
            own |= dict.fromkeys(kind for kind in _kinds(controllers) if kind not in shared)
            for member in federates(study) if folder != default.scenario.scheme else ():
                if member.role in controllers:
                    config = helics_config(study, member)
                    files[f"helics_configs/{folder}/{member.name}.json"] = config
        modules = dict.fromkeys(sys.modules[kind.__module__] for kind in own)
        page += [f"{inspect.getdoc(module)}\n" for module in modules] + _message_tables(list(own))
        for kind in own:
            files[f"helics_configs/messages/{schema_name(kind)}.json"] = message_schema(kind)
    text = "\n".join(page).replace("\n\n\n", "\n\n").rstrip() + "\n"
    return {path: json_text(content) for path, content in files.items()} | {
        "docs/interface.md": text
    }


def _study(scheme: str, override: str) -> Study:
    overrides = [f"scheme={scheme}", "time.steps=1", *filter(None, [override])]
    return with_fixed_shards(load_study(DEFAULT_SCENARIO, overrides))


def _kinds(some: Any) -> list[type[Message]]:
    return list(dict.fromkeys(kind for role in some for kind in (*role.sends, *role.receives)))


def _code(names: Any) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _role_table(some: tuple[Role, ...] | list[Role]) -> list[str]:
    lines = ["| role | sends | reads |", "|---|---|---|"]
    for role in some:
        sends, reads = (_code(kind.key for kind in kinds) for kinds in (role.sends, role.receives))
        lines.append(f"| `{role.name}`{' (in shards)' * role.sharded} | {sends} | {reads} |")
    return [*lines, ""]


def _message_tables(kinds: list[type[Message]]) -> list[str]:
    lines = []
    for kind in kinds:
        schema, (start_s, end_s) = message_schema(kind), window_s(kind)
        facts = [schema.get("description", ""), f"Sent {start_s:g} to {end_s:g} s."]
        facts += ["It has `homes`."] * issubclass(kind, PerHome)
        facts += ["Another vendor's federate may leave it out."] * (kind in OPTIONAL)
        file = f"../helics_configs/messages/{schema_name(kind)}.json"
        lines += [f"### `{kind.key}`: [{kind.__name__}]({file})"]
        lines += [" ".join(filter(None, facts)), "", "| field | type | unit | meaning |"]
        lines += ["|---|---|---|---|", *_field_rows(schema), ""]
    return lines


def _field_rows(schema: dict[str, Any]) -> Iterator[str]:
    for name, field in schema["properties"].items():
        if name not in ("step", "round", "homes"):
            shown = f"`{name}`" + ("" if name in schema["required"] else " (optional)")
            cells = (shown, _type(field, schema), field.get("unit"), field.get("description"))
            yield f"| {' | '.join(cell or '' for cell in cells)} |"


def _type(field: dict[str, Any], schema: dict[str, Any]) -> str:
    """As a JSON value would look: `[number]` is a list of numbers."""
    if "$ref" in field:
        parts = schema["$defs"][field["$ref"].rpartition("/")[2]]["properties"].items()
        return "{" + ", ".join(f"`{name}`: {_type(part, schema)}" for name, part in parts) + "}"
    if "anyOf" in field:
        return " or ".join(_type(part, schema) for part in field["anyOf"])
    if "enum" in field:
        return " or ".join(f'"{value}"' for value in field["enum"])
    if field["type"] == "array":
        return f"[{_type(field['items'], schema)}]"
    if field["type"] == "object":
        return f"{{name: {_type(field['additionalProperties'], schema)}}}"
    return field["type"]


def main() -> None:
    if not Path("federates/publish.py").is_file():
        sys.exit("Run this in the root of feederflex's checkout.")
    files = published()
    shutil.rmtree("helics_configs", ignore_errors=True)
    for path, text in files.items():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(text, "utf-8")


if __name__ == "__main__":
    main()
