"""Many homes at once: their physics, and the models that their HEMS plan on.

Devices work for one dwelling. Whatever enters or leaves here in kW, kvar or kWh counts them all.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.errors import FeederflexError
from feederflex.homes.catalogue import DEVICES, READINGS, STATES
from feederflex.homes.conditions import Conditions, Outlook
from feederflex.homes.device import Device, Operation, Values
from feederflex.homes.model import HomeModel
from feederflex.homes.roster import Roster

_HELD_KVA = 1e-6


@dataclass(frozen=True)
class Cohort:
    """The homes of a population that have the same kinds of device."""

    rows: Ints
    """Their places in the population."""
    names: tuple[str, ...]
    dwellings: Ints
    devices: tuple[Device, ...]

    def per_dwelling(self, values: Mapping[str, Floats]) -> Values:
        """These homes' part of the population's `values`."""
        return {
            name: (value[self.rows].T / (self.dwellings if _adds_up(name) else 1)).T
            for name, value in values.items()
        }


@dataclass(frozen=True)
class Outcome:
    """One step of a population: mean powers, the readings of the catalogue, and the new state."""

    p_kw: Floats
    q_kvar: Floats
    readings: Values
    state: Values


class Population:
    def __init__(self, roster: Roster, homes: Ints, outlook: Outlook) -> None:
        """`homes` are numbers in `roster`. `outlook` is the truth, or a controller's forecast."""
        self.homes, self.outlook = homes, outlook
        self.names = tuple(roster.names[home] for home in homes)
        self.dwellings = roster.dwellings[homes]
        owns = np.array([~np.isnan(next(iter(roster.sizes[k.name].values()))) for k in DEVICES])
        patterns, which = np.unique(owns.T[homes], axis=0, return_inverse=True)
        self.cohorts = []
        for number, pattern in enumerate(patterns):
            rows = np.flatnonzero(which.ravel() == number)
            devices = tuple(
                kind(**{name: size[homes[rows]] for name, size in roster.sizes[kind.name].items()})
                for kind, owned in zip(DEVICES, pattern, strict=True)
                if owned
            )
            names = tuple(self.names[row] for row in rows)
            self.cohorts.append(Cohort(rows, names, self.dwellings[rows], devices))

    def conditions(self, cohort: Cohort, step: int, steps: int = 1) -> Conditions:
        return self.outlook.conditions(self.homes[cohort.rows], step, steps)

    def gather(self, parts: Iterable[tuple[Cohort, Values]], names: Iterable[str] = ()) -> Values:
        """Join cohorts' values for one dwelling into the population's. A missing value is NaN."""
        whole = {name: np.full(len(self.homes), np.nan) for name in names}
        for cohort, values in parts:
            for name, value in values.items():
                if name not in whole:
                    whole[name] = np.full((len(self.homes), *value.shape[1:]), np.nan)
                whole[name][cohort.rows] = (value.T * (cohort.dwellings if _adds_up(name) else 1)).T
        return whole

    def initial(self) -> Values:
        parts = [
            (cohort, device.initial(self.conditions(cohort, 0)))
            for cohort in self.cohorts
            for device in cohort.devices
        ]
        return self.gather(parts, STATES)

    def run(self, step: int, state: Values, orders: Mapping[str, Floats]) -> Outcome:
        """Play one step. A device whose set point is missing or NaN runs on its own control.

        `orders` may also have `p_kw` and `q_kvar`, the net powers that each home should hold.
        """
        parts = []
        for cohort in self.cohorts:
            now, own = self.conditions(cohort, step), cohort.per_dwelling(state)
            done = _operate(cohort.devices, own, cohort.per_dwelling(orders), now)
            values = _totals(done, now)
            for device, part in zip(cohort.devices, done, strict=True):
                values |= {f"{device.name}_kw": part.p_kw.mean(axis=1)} | part.state | part.readings
            parts.append((cohort, values))
        whole = self.gather(parts, (*READINGS, *STATES))
        readings, after = ({name: whole[name] for name in names} for names in (READINGS, STATES))
        return Outcome(whole["p_kw"], whole["q_kvar"], readings, after)

    def models(
        self, step: int, steps: int, state: Values, fixed_mode: bool = True
    ) -> Iterator[tuple[Cohort, HomeModel]]:
        """Each cohort's model of one dwelling, for `steps` steps from `step`."""
        for cohort in self.cohorts:
            ahead, own = self.conditions(cohort, step, steps), cohort.per_dwelling(state)
            for name in (name for device in cohort.devices for name in device.states):
                if name not in own or np.isnan(own[name]).any():
                    home = cohort.names[int(np.argmax(np.isnan(own.get(name, np.nan))))]
                    raise FeederflexError(f"the state of home {home} has no {name}")
            yield cohort, tuple(device.model(own, ahead, fixed_mode) for device in cohort.devices)


def _operate(
    devices: Sequence[Device], state: Values, orders: Values, now: Conditions
) -> list[Operation]:
    """Run the devices in turn. If the home misses its own set point, its inverters make that up."""
    none, others_kw = np.full(now.homes, np.nan), np.zeros((now.homes, now.minutes))
    done: list[Operation] = []
    for device in devices:
        own = {name: orders.get(name, none) for name in device.setpoints}
        done.append(device.run(state, own, now, others_kw))
        others_kw = others_kw + done[-1].p_kw
    for number in reversed([number for number, device in enumerate(devices) if device.trims]):
        net, device, first = _totals(done, now), devices[number], done[number]
        misses = [np.nan_to_num(orders.get(key, none) - net[key]) for key in ("p_kw", "q_kvar")]
        off = np.hypot(*misses) > _HELD_KVA
        if off.any():
            own = {
                name: np.where(off, power.mean(axis=1) + miss, orders.get(name, none))
                for name, power, miss in zip(
                    device.setpoints, (first.p_kw, first.q_kvar), misses, strict=True
                )
            }
            before_kw = sum((part.p_kw for part in done[:number]), 0 * others_kw)
            done[number] = replace(
                device.run(state, own, now, before_kw), overridden=first.overridden
            )
    return done


def _totals(done: Sequence[Operation], now: Conditions) -> Values:
    zero = np.zeros(now.homes)
    return {
        "p_kw": sum((part.p_kw.mean(axis=1) for part in done), zero),
        "q_kvar": sum((part.q_kvar.mean(axis=1) for part in done), zero),
        "comfort_violation_c": reduce(
            np.maximum, (part.discomfort_c + zero for part in done), zero
        ),
        "overridden": reduce(np.maximum, (part.overridden + zero for part in done), zero),
    }


def _adds_up(name: str) -> bool:
    return name.endswith(("_kw", "_kvar", "_kwh"))
