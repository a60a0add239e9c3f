"""What a run did to its customers, and a cost on which any two schemes compare."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.grid.placement import resolve
from feederflex.homes.device import Values
from feederflex.homes.model import DeviceModel
from feederflex.results.read import by_steps
from feederflex.results.tables import PLANT_COLUMNS
from feederflex.schemes.common.scheme import Tables
from feederflex.study import Study

COMFORT_TOLERANCE_C = 0.3
_INDOOR = "indoor_c"


class Wishes:
    """What the occupants want, and what their stored energy is worth, from the device models."""

    def __init__(self, study: Study, homes: Ints | None = None) -> None:
        self._homes = population = study.truth(homes)
        self.start = population.initial()
        self._models = list(population.models(0, 1, self.start))
        self.kwh_per_unit = population.gather(
            (cohort, {f"{state.name}.worth": state.kwh_per_unit[:, 0]})
            for cohort, models in self._models
            for model in models
            for state in model.states
            if state.kwh_per_unit is not None
        )
        self.usual = sorted(
            {name for _, models in self._models for model in models for name in _usual(model)}
        )
        """The powers that have no state, so that whatever is cut from them is never made up."""

    def indoors(self, span: range) -> Values:
        """The lowest, the preferred and the highest room temperature, as (step, home)."""
        found = self._each_step(span, _indoors)
        none = np.full((len(span), len(self._homes.homes)), np.nan)
        return {name: found.get(name, none) for name in ("low_c", "target_c", "high_c")}

    def usual_kw(self, span: range) -> Values:
        return self._each_step(span, _usual)

    def stored_kwh(self, state: Values) -> float:
        """The electricity that `state` saves later, over the state at the start."""
        total = 0.0
        for key, worth in self.kwh_per_unit.items():
            name = key.removesuffix(".worth")
            dwellings = 1 if name.endswith("_kwh") else self._homes.dwellings
            total += float(np.nansum((state[name] - self.start[name]) * worth * dwellings))
        return total

    def _each_step(self, span: range, pick: Callable[[DeviceModel], Values]) -> Values:
        def parts() -> Iterator[Any]:
            for cohort, models in self._models:
                for device, first in zip(cohort.devices, models, strict=True):
                    if pick(first):
                        ahead = self._homes.conditions(cohort, span.start, len(span))
                        yield cohort, pick(device.model(cohort.per_dwelling(self.start), ahead))

        return {name: values.T for name, values in self._homes.gather(parts()).items()}


def _indoors(model: DeviceModel) -> Values:
    return {
        name: values
        for state in model.states
        if state.name == _INDOOR
        for name, values in (
            ("low_c", state.low),
            ("target_c", state.target),
            ("high_c", state.high),
        )
        if values is not None
    }


def _usual(model: DeviceModel) -> Values:
    return {
        control.name: control.usual_kw
        for control in model.controls
        if control.usual_kw is not None and not model.states and control.name in PLANT_COLUMNS
    }


def score(
    study: Study, tables: Tables, steps: int, cost: float, unserved_kwh: float
) -> dict[str, Any]:
    """The summary's keys for `steps` finished steps, whose energy at the head cost `cost`."""
    roster, hours, wishes = study.roster, study.scenario.time.step_hours, Wishes(study)
    price = tables("inputs").price_per_kwh.to_numpy()
    states = [key.removesuffix(".worth") for key in wishes.kwh_per_unit]
    columns = ["pv_curtailed_kw", "ev_shortfall_kwh", "comfort_violation_c", _INDOOR]
    columns = list(dict.fromkeys([*columns, *states, *wishes.usual]))
    short_kwh, past_c = np.zeros((2, len(roster)))
    curtailed_kw, forgone_kw = np.zeros((2, steps))
    off_c = weight = 0.0
    end = wishes.start
    for span, rows in by_steps(tables, "homes", columns, steps, len(roster)):
        curtailed_kw[span] = np.nansum(rows["pv_curtailed_kw"], axis=1)
        short_kwh += np.nansum(rows["ev_shortfall_kwh"], axis=0)
        past_c = np.fmax(past_c, np.fmax.reduce(rows["comfort_violation_c"]))
        distance_c = np.abs(rows[_INDOOR] - wishes.indoors(span)["target_c"])
        off_c += np.nansum(distance_c * roster.dwellings)
        weight += np.sum(np.isfinite(distance_c) * roster.dwellings)
        for name, usual_kw in wishes.usual_kw(span).items():
            forgone_kw[span] += np.nansum(usual_kw - rows[name], axis=1)
        end = {name: rows[name][-1] for name in (*states, _INDOOR)}
    stored_kwh, injected_kw = wishes.stored_kwh(end), _injected_kw(study, tables, steps)
    warmed_c = end.get(_INDOOR, np.nan) - wishes.start.get(_INDOOR, np.full(len(roster), np.nan))
    heated = np.sum(np.isfinite(warmed_c) * roster.dwellings)
    if steps:
        cost += (forgone_kw + injected_kw) @ price * hours
        cost += unserved_kwh * max(price.max(), 0) - stored_kwh * price.mean()
    return {
        "adjusted_cost": cost,
        "stored_kwh": stored_kwh,
        "forgone_kwh": forgone_kw.sum() * hours,
        "injected_kwh": injected_kw.sum() * hours,
        "pv_curtailed_kwh": curtailed_kw.sum() * hours,
        "discomfort_mean_c": off_c / weight if weight else None,
        "indoor_change_c": np.nansum(warmed_c * roster.dwellings) / heated if heated else None,
        "homes_past_comfort": np.sum(past_c > COMFORT_TOLERANCE_C),
        "ev_shortfall_kwh": short_kwh.sum(),
        "homes_ev_short": np.sum(short_kwh > 0),
    }


def _injected_kw(study: Study, tables: Tables, steps: int) -> Floats:
    """What the scheme's own equipment put into the feeder. The table holds changes alone."""
    total_kw = np.zeros(steps)
    own = getattr(study.scenario, study.scenario.scheme).injection_points()
    if points := [point for text in own for point in resolve(study.feeder, text)]:
        changes = tables("feeder", filters=[("setting", "in", [f"extra.{p}.kw" for p in points])])
        for _, rows in changes.groupby("setting"):
            drawn_kw = rows.set_index("step").value.reindex(range(steps)).ffill()
            total_kw -= drawn_kw.fillna(0).to_numpy()
    return total_kw
