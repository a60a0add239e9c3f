"""Write the tables of keys in scenario.md from the scenario's schema: `python docs/reference.py`

A key's meaning is the docstring below its field.
"""

import ast
import inspect
import sys
import textwrap
import types
import typing
from collections.abc import Iterator
from datetime import datetime
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import BaseModel

from feederflex.homes.catalogue import DEVICES
from feederflex.inputs.sources import File, PowerFile, PriceFile, TimedFile, WeatherFile
from feederflex.scenario import FullScenario
from feederflex.schemes import schemes

PAGE = Path(__file__).with_name("scenario.md")
START = "<!-- From here to the end, this page is written by: python docs/reference.py -->\n"
_SEE = {
    "feeder": "See [feeders](feeders.md) and [linear models](linear-models.md).",
    "inputs": "See [inputs](inputs.md). A file is a path, or a table of [its keys](#files).",
    "control": "See [the guarantee](#the-guarantee) and [forecast error](homes.md#forecast-error).",
    "federation": "For this table and the next three, see [federates](federates.md).",
    "homes": "Each device has a table too, here and in a group: see [homes](homes.md#device-keys).",
    **{name: f"See [{name}]({name}.md)." for name in schemes()},
}
_FILES = {
    File: "Every file",
    TimedFile: "Weather, prices, load and requests",
    WeatherFile: "Weather",
    PriceFile: "Prices",
    PowerFile: "Load and requests",
}
_WORDS = {bool: "`true`, `false`", int: "whole number", float: "number", str: "text"}
_WORDS |= {datetime: "time", list: "list", dict: "table"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


@cache
def _docstrings(model: type) -> dict[str, str]:
    found = {}
    for base in reversed(model.__mro__):
        if base.__module__.startswith("feederflex") and hasattr(
            sys.modules[base.__module__], base.__name__
        ):
            try:
                body = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0].body
            except OSError:  # It was put together from other models.
                continue
            for field, after in pairwise(body):
                if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                    found[field.target.id] = " ".join(after.value.value.split())
    return found


def _toml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, datetime):
        return value.isoformat()
    return tomli_w.dumps({"v": value})[4:].strip()


def _values(kind: Any, rules: tuple[Any, ...] = ()) -> list[str]:
    """What a key of this type may be."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        own = [rule for part in parts[1:] for rule in getattr(part, "metadata", [part])]
        return _values(parts[0], (*rules, *own))
    if origin in (typing.Union, types.UnionType):
        return [text for part in parts for text in _values(part, rules)]
    if origin is Literal:
        return [f"`{_toml(part)}`" for part in parts]
    if inspect.isclass(kind) and issubclass(kind, File):
        return ["file"]
    bounds = [
        f"{sign} {round(getattr(rule, name), 6):.10g}"
        for name, sign in _BOUNDS.items()
        for rule in rules
        if hasattr(rule, name)
    ]
    word = _WORDS.get(origin or kind)
    return [f"{word} {' and '.join(bounds)}".strip()] if word else []


def _table_in(kind: Any) -> tuple[type[BaseModel], str] | None:
    """The table that a key holds, and how its keys follow that key."""
    if inspect.isclass(kind) and issubclass(kind, BaseModel):
        return None if issubclass(kind, File) else (kind, "")
    joint = {list: "[]", dict: ".<name>"}.get(typing.get_origin(kind), "")
    inner = next(filter(None, map(_table_in, typing.get_args(kind))), None)
    return inner and (inner[0], joint + inner[1])


def _rows(model: type[BaseModel], prefix: str = "", skip: Any = ()) -> Iterator[str]:
    for name, field in model.model_fields.items():
        if name in skip or (prefix.startswith("homes") and name in {d.name for d in DEVICES}):
            continue
        if inner := _table_in(field.annotation):
            yield from _rows(inner[0], f"{prefix}{name}{inner[1]}.")
            continue
        value = None if field.is_required() else field.get_default(call_default_factory=True)
        default = (
            "required" if field.is_required() else f"`{_toml(value)}`" if _given(value) else ""
        )
        values = ", ".join(_values(field.annotation, tuple(field.metadata)))
        meaning = _docstrings(model).get(name, "").replace("|", r"\|")
        yield f"| `{prefix}{name}` | {default} | {values} | {meaning} |"


def _given(value: Any) -> bool:
    return value not in (None, [], {})


def _section(title: str, note: str, rows: list[str]) -> str:
    head = ["| key | default | values | meaning |", "|---|---|---|---|"]
    return "\n".join([title, *[note, ""] * bool(note), *head, *rows, ""]) if rows else ""


def page() -> str:
    """The page as it should be."""
    fields = FullScenario.model_fields
    tables = {name: own for name, field in fields.items() if (own := _table_in(field.annotation))}
    parts = [_section("### Top level", "", list(_rows(FullScenario, skip=tables)))]
    for name, (model, joint) in tables.items():
        rows = list(_rows(model, f"{name}{joint}."))
        parts.append(_section(f"### `[{name}{joint}]`", _SEE.get(name, ""), rows))
    parts.append(
        '## Files\nThese keys go in a file\'s table, as in `{ file = "a.csv", unit = "kW" }`.\n'
    )
    for model, title in _FILES.items():
        rows = list(_rows(model, skip=model.__base__.model_fields))
        parts.append(_section(f"### {title}", "", rows))
    written = PAGE.read_text("utf-8").split(START)[0]
    return written + START + "\n" + "\n".join(filter(None, parts))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
