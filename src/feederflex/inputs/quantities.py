"""Which columns of a table are the price, the homes' load or the grid's request."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from feederflex.arrays import Floats
from feederflex.errors import InputError
from feederflex.inputs.cells import AmbiguousError
from feederflex.inputs.numerals import plain
from feederflex.inputs.records import IDENTIFIER, Records
from feederflex.inputs.series import Series
from feederflex.inputs.sources import PowerFile, PriceFile
from feederflex.inputs.table import fold, label, listing
from feederflex.inputs.units import Unit, power_unit, price_unit, reactive_unit

PRICE = r"price|preis|prix|precio|prezzo|prijs|pris\b|lb?mp|tariff|\b(rate|rrp|spp|per [km]wh)\b"
LOAD = r"usage|load|consum|demand|power|energy|import|verbrauch|leistung"
REQUEST = r"request|set ?point|target|dispatch"
_MONEY = r"cost|amount|charge|\b(usd|eur|gbp)\b"
_PRICE_PART = r"loss|congest|\b(mcc|mlc)\b"
_REACTIVE = r"[km]?varh?\b|reactive|^q\b"
_NOT_POWER = f"{PRICE}|{_MONEY}|{IDENTIFIER}|{_REACTIVE}|temp|volt|factor|current|kva\\b"
_NOT_LOAD = rf"{_NOT_POWER}|export|generat|solar|\bpv\b|register|cumul"
_UNIT_AFTER = r"(?i)[\s_]*([(\[].*[)\]]|(?<=[\s_])[km]?wh?)$"
_LEAST_PER_MWH = 3.0
"""No market's usual price per kWh is above this, and none per MWh is below it."""


def _no_unit(records: Records, examples: Sequence[str]) -> Callable[[Floats], Unit]:
    def refuse(values: Floats) -> Unit:
        choices = " or ".join(f'unit = "{example}"' for example in examples)
        raise AmbiguousError(
            f"{records.table.source}: it does not state the unit of its values, which run from"
            f" {np.nanmin(values):g} to {np.nanmax(values):g}; give {choices}",
            {"unit": examples[0]},
        )

    return refuse


def _column(records: Records, name: str | None, choose: Callable[[], int]) -> int | None:
    """None for a table with a row for each day, whose values are in many columns."""
    if records.stamps.columns is not None:
        if name:
            raise InputError(f"{records.table.source}: it has a row a day, so `column` has no use")
        return None
    return records.table.need(name) if name else choose()


def read_price(records: Records, keys: PriceFile) -> Series:
    table, unwanted = records.single().table, f"{_PRICE_PART}|{IDENTIFIER}"

    def choose() -> int:
        per_energy = [n for n in records.named("wh", unwanted) if "/" in table.header[n]]
        return records.choose(
            "price",
            records.named(r"\blb?mp\b|total ?lmp", unwanted),
            sorted({*records.named(PRICE, unwanted), *per_energy}),
            records.named(r"\b(usd|eur|gbp|ct) [km]wh", unwanted),
            records.named("", f"{unwanted}|{LOAD}|^[km]?wh?$"),
        )

    column = _column(records, keys.column, choose)

    def by_custom(values: Floats) -> Unit:
        """Markets quote locational marginal prices per MWh, and often do not say so."""
        names = [table.header[column]] if column is not None else table.cells.row(table.rows[0])
        usual = np.nanmedian(np.abs(values))
        if re.search(r"lb?mp\b", fold(" ".join(names))) and usual > _LEAST_PER_MWH:
            records.stamps.hints.append("An LMP is per MWh; `unit` overrides that.")
            return Unit("per MWh", 1e-3)
        return _no_unit(records, ("MWh", "kWh") if usual > _LEAST_PER_MWH else ("kWh", "MWh"))(
            values
        )

    return records.series(column, price_unit, keys.unit, by_custom)


def _power(records: Records, column: int | None, keys: PowerFile) -> Series:
    series = records.series(column, power_unit, keys.unit, _no_unit(records, ("kW", "kWh")))
    values = series.values[~np.isnan(series.values)]
    rises = np.diff(values)
    rising = len(rises) > 20 and rises.min() >= 0 and np.median(rises) > 0
    if rising and "h per" in series.unit and values[0] > 20 * rises.mean():
        raise InputError(
            f'{series.source}: "{series.name}" only ever rises, as a meter\'s register does;'
            " give the energy used in each interval"
        )
    return series


def read_load(records: Records, keys: PowerFile, homes: Sequence[str] | None) -> list[Series]:
    """One series for all homes, or one for each. `homes` is None if they are not known."""
    table = records.table

    def for_each(found: dict[str, int], kind: str) -> list[int] | None:
        """Each home's place in `found`, if the file is laid out by home."""
        places = [found.get(label(home), -1) for home in homes or ()]
        if max(places, default=-1) < 0:
            return None
        if -1 in places:
            lacking = [home for home, n in zip(homes or (), places, strict=True) if n < 0]
            raise InputError(
                f"{table.source}: it has {kind} for some homes, but not for {listing(lacking)};"
                " add them, or choose one shape for all with `column` or `where`"
            )
        return places

    if not keys.column and records.stamps.columns is None:
        names = {label(re.sub(_UNIT_AFTER, "", plain(table.header[n]))): n for n in records.others}
        names |= {label(table.header[n]): n for n in records.others}
        if columns := for_each(names, "a column"):
            return [_power(records.single(), column, keys) for column in columns]

    def choose() -> int:
        usable = records.named("", _NOT_LOAD)
        named = [
            n for n in usable if re.search(LOAD, table.folded[n]) or power_unit(table.header[n])
        ]
        each = f", or name a column after each home ({listing(homes, 3)})" if homes else ""
        return records.choose("load", named, usable, more=each)

    if records.divider is not None and homes:
        parts = list(records.parts())
        if places := for_each({label(name): n for n, (name, _) in enumerate(parts)}, "rows"):
            column = _column(records, keys.column, choose)
            return [_power(parts[n][1], column, keys) for n in places]
    return [_power(records.single(), _column(records, keys.column, choose), keys)]


def read_request(records: Records, keys: PowerFile, per_phase: bool | None) -> list[Series | None]:
    """A series for each channel of the head: kW, then kvar. None where the file asks nothing.

    With `per_phase` None, it is whichever the file has.
    """
    table = records.single().table
    real, reactive = records.named("", _NOT_POWER), records.named(_REACTIVE)

    def pick(columns: Sequence[int], phase: int, what: str) -> int | None:
        own = [n for n in columns if _phase(table.folded[n]) == phase]
        asked = [n for n in own if re.search(REQUEST, table.folded[n])]
        stated = [n for n in own if power_unit(table.header[n])]
        if (phase or columns is reactive) and len(asked or stated or own) > 1:
            names = listing(table.header[n] for n in asked or stated or own)
            raise InputError(f'{table.source}: the {what} may be {names}; name one "request"')
        return records.choose(what, asked, stated, own) if own else None

    def var(column: int | None) -> Series | None:
        if column is None:
            return None
        unit = keys.unit and re.sub("(?i)w", "var", keys.unit)
        unit = None if reactive_unit(table.header[column]) else unit
        return records.series(column, reactive_unit, unit, _no_unit(records, ("kW", "MW")))

    phased = {_phase(table.folded[n]) for n in real} >= {1, 2, 3}
    whole = keys.column or any(not _phase(table.folded[n]) for n in real)
    if per_phase or (phased and not whole):
        if not phased:
            raise InputError(
                f"{table.source}: grid.per_phase needs a request for each phase, in the columns"
                " p_kw_1, p_kw_2 and p_kw_3"
            )
        p = [_power(records, pick(real, n, f"request of phase {n}"), keys) for n in (1, 2, 3)]
        q = [var(pick(reactive, n, f"reactive request of phase {n}")) for n in (1, 2, 3)]
        if per_phase is False:
            return [_total(p), _total([part for part in q if part]) if all(q) else None]
        return [*p, *q]

    def choose() -> int:
        column = pick(real, 0, "request")
        return records.choose("request") if column is None else column

    q_series = var(pick(reactive, 0, "reactive request"))
    if q_series and not whole:
        return [None, q_series]
    return [_power(records, _column(records, keys.column, choose), keys), q_series]


def _phase(name: str) -> int:
    found = re.search(r"\b(?:phase ?|l|[pq])?([123abc])\b", name)
    return "123abc".index(found[1]) % 3 + 1 if found else 0


def _total(phases: Sequence[Series]) -> Series:
    def blame(entry: int) -> tuple[str, str]:
        own = phases[0].placed.entries == entry
        return next((p for p in phases if np.isnan(p.values[own]).any()), phases[0]).blame(entry)

    values = np.sum([phase.values for phase in phases], axis=0)
    return replace(phases[0], name=" + ".join(p.name for p in phases), values=values, blame=blame)
