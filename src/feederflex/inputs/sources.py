"""The `[inputs]` and `[grid]` tables: where a study's time series come from."""

import zoneinfo
from collections.abc import Callable
from datetime import date, datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
)

from feederflex.inputs import units
from feederflex.inputs.dates import parse_zone
from feederflex.inputs.section import FilePath, Section, existing_file

Rule = Literal["random", "nominal", "upper", "lower", "alternate"]


def _zone(value: Any) -> str:
    text = f"{value:+d}" if type(value) is int else value
    if not isinstance(text, str):
        raise ValueError('give a zone such as "America/Denver", "UTC" or "-07:00"')
    if parse_zone(text) is None:
        try:
            zoneinfo.ZoneInfo(text)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                f'"{text}" is not a zone such as "America/Denver", "UTC" or "-07:00"'
            ) from None
    return text


def _encoding(text: str) -> str:
    try:
        b"text".decode(text, "replace")
    except (LookupError, ValueError):
        raise ValueError(f'"{text}" is not an encoding such as "cp1251" or "gbk"') from None
    return text


def _naive(value: Any) -> Any:
    value = datetime.fromisoformat(str(value)) if type(value) in (str, date) else value
    if isinstance(value, datetime) and value.tzinfo:
        raise ValueError("give the time without an offset, and its zone as time_zone")
    return value


def _unit(parse: Callable[[str], Any], examples: str) -> Any:
    def check(text: str) -> str:
        if parse(text) is None:
            raise ValueError(f'"{text}" is not a unit such as {examples}')
        return text

    return AfterValidator(check)


Zone = Annotated[str, BeforeValidator(_zone)]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class File(Section):
    """A CSV file or a workbook. The other keys are needed only where the file leaves them open."""

    file: FilePath
    """Its path."""
    sheet: Name | None = None
    """Which sheet of a workbook to read."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """The code page of text that is not Unicode. By default, Western European."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""


class TimedFile(File):
    where: dict[str, Name] | None = None
    """Read only the rows that have these values in these columns."""
    dates: Literal["month-first", "day-first"] | None = None
    """How to read a date such as 07/10/2026."""
    stamps: Literal["start", "end"] | None = None
    """Whether a row's time is the start or the end of its interval."""
    time_zone: Zone | None = None
    """The clock of times that have no offset. By default, the feeder's standard time."""
    year: Annotated[int, Field(ge=1900, le=2200)] | None = None
    """The year in the file that stands for the year of `time.start`."""
    gaps: Literal["hold", "interpolate"] | None = None
    """How to fill missing rows and cells. By default they are errors."""
    start: Annotated[datetime, BeforeValidator(_naive)] | None = None
    """When the first row starts, in a file without times."""
    interval_minutes: Annotated[float, Field(ge=1 / 60, le=527_040)] | None = None
    """How long a row lasts."""


class PriceFile(TimedFile):
    column: Name | None = None
    """The column of prices."""
    unit: Annotated[str, _unit(units.price_unit, '"kWh", "MWh" or "cents/kWh"')] | None = None
    """What a price is per."""


class PowerFile(TimedFile):
    column: Name | None = None
    """The column of real power or energy."""
    unit: Annotated[str, _unit(units.power_unit, '"kW", "MW" or "kWh"')] | None = None
    """A power, or an energy per interval."""


class WeatherColumns(Section):
    outdoor_c: Name | None = None
    """The column of air temperature, in a plain table whose names do not tell."""
    ghi_w_m2: Name | None = None
    """That of global horizontal irradiance."""
    dni_w_m2: Name | None = None
    """That of direct normal irradiance."""
    dhi_w_m2: Name | None = None
    """That of diffuse horizontal irradiance."""


class WeatherFile(TimedFile):
    columns: WeatherColumns | None = None
    unit: Annotated[str, _unit(units.temperature_unit, '"C", "F" or "K"')] | None = None
    """Of the temperature."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north, for the sun's position."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Degrees east."""


def file_key(kind: type[File], words: tuple[str, ...] = (), number: bool = False) -> Any:
    """The check of a key that takes a path, a table with `file`, one of `words`, or a number."""

    def check(value: Any, info: ValidationInfo) -> Any:
        if number and type(value) in (int, float):
            return TypeAdapter(float, config=Section.model_config).validate_python(value)
        if isinstance(value, str):
            if value.strip().lower() in words:
                return value.strip().lower()
            try:
                value = {"file": existing_file(value, info)}
            except ValueError as error:
                others = f"; without a file, give one of {', '.join(words)}" if words else ""
                raise ValueError(f"{error}{others}") from None
        if not isinstance(value, dict | kind):
            raise ValueError(f'give {"a number, " * number}a path, or {{ file = "..." }}')
        return kind.model_validate(value, context=info.context)

    return PlainValidator(check)


def _written(value: Any) -> Any:
    if not isinstance(value, File):
        return value
    keys = value.model_dump(exclude_none=True)
    return keys if len(keys) > 1 else value.file


AS_WRITTEN = PlainSerializer(_written)
"""Goes with `file_key`: a file that has no other keys is written as its path."""


class Inputs(Section):
    weather: Annotated[WeatherFile, file_key(WeatherFile), AS_WRITTEN] | None = None
    """An EPW, TMY3 or NSRDB file, or a table. By default, a typical year in Greensboro."""
    price: Annotated[float | PriceFile, file_key(PriceFile, number=True), AS_WRITTEN] | None = None
    """A file, or one price per kWh for the whole study. By default, a time-of-use tariff."""
    load: Annotated[PowerFile, file_key(PowerFile), AS_WRITTEN] | None = None
    """A dwelling's uncontrolled load: one column, or one for each home. By default, generated."""
    time_zone: Zone | None = None
    """The feeder's zone, for files in UTC or another zone. By default, the weather file's."""


class Grid(Section):
    request: Annotated[Rule | PowerFile, file_key(PowerFile, get_args(Rule)), AS_WRITTEN] = "random"
    """How the grid picks its request inside the offered interval, or a file of requests."""
    per_phase: bool = False
    """An interval and a request for each phase. It needs four wires all the way to the source."""
