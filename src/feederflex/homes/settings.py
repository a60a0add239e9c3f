"""The `[homes]` table, with a sub-table for each kind of device."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, PlainValidator, create_model, field_validator

from feederflex.homes.catalogue import DEVICES
from feederflex.homes.device import Device, Parameter
from feederflex.inputs.scenario import MAX_HOMES
from feederflex.inputs.section import Fraction, NonNegative, Section
from feederflex.inputs.sources import AS_WRITTEN, File, file_key

Count = Annotated[int, Field(ge=1, le=MAX_HOMES)]


def _value_or_range(spec: Parameter) -> Any:
    def check(value: Any) -> float | list[float]:
        ends = value if isinstance(value, list) and len(value) == 2 else [value]
        if not all(type(end) in (int, float) for end in ends):
            raise ValueError("give a number, or a range as [low, high]")
        if not all(spec.allowed[0] <= end <= spec.allowed[1] for end in ends):
            raise ValueError(f"{value} is not within {spec.allowed[0]:g} to {spec.allowed[1]:g}")
        if ends[0] > ends[-1]:
            raise ValueError(f"the range {value} runs backwards")
        return [float(end) for end in ends] if len(ends) == 2 else float(value)

    return Annotated[Any, PlainValidator(check)]


def _device_table(kind: type[Device], inherits: bool) -> tuple[Any, Any]:
    keys: dict[str, Any] = {"share": (Fraction | None, None if inherits else kind.share)}
    for name, spec in kind.parameters().items():
        low, high = map(float, spec.default)
        default = low if low == high else [low, high]
        keys[name] = (_value_or_range(spec), None if inherits else default)
    table = create_model(kind.name, __base__=Section, __module__=__name__, **keys)
    return table, table()


def _points(value: Any) -> Any:
    if value in ("loads", "all"):
        return value
    if not isinstance(value, list) or not value or not all(type(v) in (str, int) for v in value):
        raise ValueError('give "loads", "all", or a list of buses and points such as ["738.1.2"]')
    return [str(item) for item in value]


Points = Annotated[Literal["loads", "all"] | list[str], PlainValidator(_points)]


class _Group(Section):
    """Homes that differ from the rest. What it leaves out is as in `[homes]`."""

    name: Annotated[str, Field(min_length=1)]
    """It shows in the results."""
    count: Count | None = None
    """How many of the homes are in it."""
    dwellings: Count | None = None
    """By default, as in `[homes]`."""
    points: Points | None = None
    """By default, as in `[homes]`."""


class _Homes(Section):
    table: Annotated[File, file_key(File), AS_WRITTEN] | None = None
    """A file with a row for each home. It overrides `count`; other keys fill its empty cells."""
    count: Count | None = None
    """By default one for each point, and at most 120 for `"loads"`."""
    dwellings: Count | None = None
    """Identical dwellings in each home. By default, one for each 8 kW of load at its point."""
    points: Points = "loads"
    """Where homes connect."""
    displaces_kw: NonNegative = 4.0
    """How much of the feeder's own load at its point each dwelling takes the place of."""
    groups: list[_Group] = Field(default_factory=list)

    @field_validator("groups")
    @classmethod
    def _distinct(cls, groups: list[_Group]) -> list[_Group]:
        names = [group.name for group in groups]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f'two groups are named "{name}"')
        return groups


if TYPE_CHECKING:
    Group = _Group
    Homes = _Homes
else:
    Group = create_model(
        "Group", __base__=_Group, **{kind.name: _device_table(kind, True) for kind in DEVICES}
    )
    Homes = create_model(
        "Homes",
        __base__=_Homes,
        groups=(list[Group], []),
        **{kind.name: _device_table(kind, False) for kind in DEVICES},
    )
