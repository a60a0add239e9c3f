"""Read a scenario, with every table that devices and schemes add, and list all its problems."""

import contextlib
import difflib
import logging
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import BaseModel, ValidationError, create_model

from feederflex.errors import InputError, ProblemsError
from feederflex.inputs.scenario import Core
from feederflex.inputs.text import read_text
from feederflex.inputs.timeline import load_timeline
from feederflex.schemes import schemes
from feederflex.study import Scenario, Study, build_study

DEFAULT_SCENARIO = "ieee37-envelope"
MAX_SCENARIO_MB = 10
_FILE_KEYS = ("inputs.weather", "inputs.price", "inputs.load", "grid.request", "homes.table")

log = logging.getLogger(__name__)

_tables: dict[str, Any] = {name: (s.settings, s.settings()) for name, s in schemes().items()}
_tables["scheme"] = (Literal[tuple(schemes())], Scenario().scheme)
FullScenario = create_model("FullScenario", __base__=Scenario, __module__=__name__, **_tables)


def shipped_scenarios() -> dict[str, Path]:
    folder = Path(str(files("feederflex.scenarios")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_scenario(name: str | Path) -> Path:
    """The file of a shipped scenario, of a study folder, or the file itself."""
    path = Path(name).expanduser()
    for file in (path, path / "scenario.toml", shipped_scenarios().get(str(name))):
        if file is not None and file.is_file():
            return file
    if path.is_dir():
        raise InputError(f"{path}: the folder has no scenario.toml; `feederflex init` writes one")
    raise InputError(f"{name}: no such file; shipped scenarios: {', '.join(shipped_scenarios())}")


def load_scenario(name: str | Path, overrides: Sequence[str] = ()) -> Scenario:
    """`overrides` are `KEY=VALUE`, with a dotted key and a TOML value, or else plain text."""
    path = find_scenario(name)
    try:
        document = tomllib.loads(text := read_text(path, most_mb=MAX_SCENARIO_MB))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}{_toml_advice(text, str(error))}") from None
    if not text.strip() and not overrides:
        raise InputError(f'{path}: it is empty; it needs a key, such as feeder.master = "ieee37"')
    _anchor_files(document, path.parent.resolve())
    typed = [value for override in overrides for value in apply_override(document, override)]
    scheme, control = schemes().get(str(document.get("scheme"))), document.get("control", {})
    if scheme and scheme.solver and isinstance(control, dict):
        document["control"] = {"solver": scheme.solver} | control
    context = {"folder": path.parent.resolve(), "typed": typed}
    try:
        return FullScenario.model_validate(document, context=context)
    except ValidationError as error:
        problems = [explain(problem, FullScenario) for problem in error.errors()]
        timed = {key: document[key] for key in ("time", "inputs", "grid") if key in document}
        with contextlib.suppress(ValidationError):
            problems += _file_problems(Core.model_validate(timed, context=context))
        raise ProblemsError(str(path), list(dict.fromkeys(problems))) from None


def _anchor_files(document: dict[str, Any], folder: Path) -> None:
    """Make the file's own paths absolute, so that the same text after `--set` is another file."""
    for key in _FILE_KEYS:
        table, name = document.get(key.split(".")[0]), key.split(".")[1]
        if isinstance(table, dict) and isinstance(table.get(name), dict):
            table, name = table[name], "file"
        text = table.get(name) if isinstance(table, dict) else None
        if isinstance(table, dict) and isinstance(text, str) and Path(text).suffix:
            table[name] = str(folder / Path(text).expanduser())


def load_study(name: str | Path, overrides: Sequence[str] = (), warn: bool = True) -> Study:
    """Everything that can be refused is refused here, before any federate starts."""
    source = str(find_scenario(name))
    scenario = load_scenario(name, overrides)
    try:
        study = build_study(scenario, source)
    except ProblemsError as error:
        if error.source == source:  # It stopped before it read the files.
            raise ProblemsError(source, error.problems + _file_problems(scenario)) from None
        if error.source == "the scenario":
            raise ProblemsError(source, error.problems) from None
        raise
    if problems := schemes()[study.scenario.scheme].check(study):
        raise ProblemsError(source, problems)
    for warning in (*study.roster.warnings, *study.timeline.warnings) if warn else ():
        log.warning("Warning: %s", warning)
    return study


def _file_problems(scenario: Core) -> list[str]:
    """Those of the time series that can be found without knowing the homes."""
    try:
        load_timeline(scenario, None)
    except ProblemsError as error:
        return error.problems
    return []


def _toml_advice(text: str, error: str) -> str:
    """The line that TOML refuses, and the cure for the usual slips."""
    found = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    slips = {
        r'"[^"]*\\': "write a path with / or in 'single quotes'",
        "[\u2018\u2019\u201c\u201d]": "use straight quotation marks",
        "\u00a0": "replace the no-break space with a plain one",
        "^```": "take out the lines of backticks",
        r"=\s*-?\d+,\d": "write decimals with a point",
        r"=\s*(True|False|TRUE|FALSE|yes|no)\b": "write true or false",
        r"=\s*[A-Za-z]": "put text in quotation marks",
    }
    cure = next((f"; {cure}" for slip, cure in slips.items() if re.search(slip, line)), "")
    return f": {line!r:.80}{cure}" if line else ""


def scenario_text(scenario: Scenario, defaults: bool, near: Path | None = None) -> str:
    """As TOML: with every default filled in, or only what was given.

    Files inside the folder `near` are named relative to it, so that the folder can be moved.
    """
    unused = {name for name in schemes() if name != scenario.scheme} - scenario.model_fields_set
    tables = scenario.model_dump(exclude_none=True, exclude_unset=not defaults, exclude=unused)
    return tomli_w.dumps(_relative(tables, near.resolve()) if near else tables)


def _relative(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {key: _relative(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_relative(item, folder) for item in value]
    if isinstance(value, str) and Path(value).is_relative_to(folder):
        path = Path(value).relative_to(folder)
        return path.as_posix() if path.suffix else f"./{path.as_posix()}"  # Not a keyword.
    return value


def apply_override(document: dict[str, Any], override: str) -> list[str]:
    """Apply one override, and return the texts in its value."""
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {override}: write KEY=VALUE, such as time.steps=4")
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except ValueError:
        value = text.strip()
    *tables, last = key.strip().split(".")
    for depth, name in enumerate(tables, start=1):
        if ".".join(tables[:depth]) in _FILE_KEYS and not isinstance(document.get(name, {}), dict):
            document[name] = {"file": document[name]}
        document = document.setdefault(name, {})
        if not isinstance(document, dict):
            raise InputError(f"--set {override}: {name} is not a table")
    document[last] = value
    return _texts(value)


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [text for item in items for text in _texts(item)]
    return [value] if isinstance(value, str) else []


def explain(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    """One of pydantic's problems with a `model`, as `key: cause`."""
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        known = _keys(model, problem["loc"][:-1])
        close = difflib.get_close_matches(str(problem["loc"][-1]).lower(), known, n=1)
        cause = "unknown key" + (f'; did you mean "{close[0]}"?' if close else "")
    elif problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        cause = "this key is required"
    elif problem["type"] == "model_type":
        cause = f"should be a table, not {problem['input']!r}"
    else:
        cause = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.60}"
    return f"{place[1:]}: {cause}" if place else cause


def _keys(kind: Any, path: Sequence[str | int]) -> list[str]:
    """The keys of the table at `path`, looking through lists and unions."""
    if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return [key for inner in typing.get_args(kind) for key in _keys(inner, path)]
    names = [part for part in path if isinstance(part, str)]
    if names and names[0] in kind.model_fields:
        return _keys(kind.model_fields[names[0]].annotation, names[1:])
    return list(kind.model_fields)
