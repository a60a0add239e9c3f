"""A site's part of each problem: its devices (4) to (7), the order (14), and its costs (16).

Arrays are (home, step), for one dwelling. Everything is DPP, so the same program is a block of the
central problem and a site's own problem in a distributed round.
"""

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from feederflex.arrays import Floats
from feederflex.homes.convex import Powers
from feederflex.homes.device import Values
from feederflex.homes.model import DeviceModel
from feederflex.solving import Program

BASE = "base"
# For each kW by which a short problem leaves the plan that looked ahead. It outweighs any price.
_DEPARTURE_COST = 5.0


@dataclass(frozen=True)
class Term:
    """The cost `(scale * x - offset)**2 + slope * x + constant`."""

    scale: Floats | None = None
    offset: Floats | None = None
    slope: Floats | None = None
    constant: Floats | None = None
    """No solver sees it."""

    def at(self, x: Floats) -> Floats:
        parts = self.scale, self.offset, self.slope, self.constant
        scale, offset, slope, constant = (0.0 if part is None else part for part in parts)
        return (scale * x - offset) ** 2 + slope * x + constant


@dataclass(frozen=True)
class SiteData:
    devices: tuple[DeviceModel, ...]
    """Those with controls."""
    labels: tuple[str, ...]
    """The trajectories: the corners of the interval, then `BASE`. Either part may be absent."""
    terms: dict[str, Term]
    """By `<label>.<control, inverter or state>`."""
    corridor: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    """By `<label>.<control>`, the range that the plan over the horizon leaves it."""
    excess_cost: dict[str, Floats] = field(default_factory=dict)
    """By `<state>.low` and `<state>.high`, for the limits that are soft."""
    outside: Term | None = None
    """The coordinator's price and pull on `power`."""
    ordered: bool = True
    """(14b) and (14c). Without them Proposition 1 fails."""


def site_program(data: SiteData, weights: Floats | None = None) -> Program:
    """Its outputs are each `<label>.<set point>`, their sum `power`, and what `own_cost` reads.

    With `weights`, one for each home, the data are arrays and the cost is a weighted sum.
    """
    site = _Site(data)
    parts = [site.add(device) for device in data.devices]
    homes, steps = data.devices[0].controls[0].min_kw.shape
    power = cp.Variable((homes, 2 * steps * len(data.labels)))
    sums = [
        sum(part[label][kind] for part in parts) for label in data.labels for kind in ("p", "q")
    ]
    site.constraints["power"] = power == cp.hstack(sums)
    for name, (low, high) in data.corridor.items():
        site.outputs[f"departure.{name}"] = departure = cp.Variable((homes, steps))
        site.constraints |= {
            f"{name}.departure": departure >= 0,
            f"{name}.corridor.low": site.outputs[name] >= low - departure,
            f"{name}.corridor.high": site.outputs[name] <= high + departure,
        }
    outputs = site.outputs | {"power": power}
    terms = [(term, outputs[name]) for name, term in _own_terms(data).items()]
    terms += [] if data.outside is None else [(data.outside, power)]
    cost = _by_parameters(terms) if weights is None else _by_arrays(terms, weights[:, None])
    return Program(cost, site.constraints, outputs)


def own_cost(data: SiteData, plan: Values) -> Floats:
    """What a plan costs each dwelling, without the coordinator's price and pull."""
    costs = [term.at(plan[name]) for name, term in _own_terms(data).items()]
    return sum((cost.sum(axis=1) for cost in costs), np.zeros(len(plan["power"])))


def _own_terms(data: SiteData) -> dict[str, Term]:
    terms = {f"departure.{name}": Term(slope=np.array(_DEPARTURE_COST)) for name in data.corridor}
    terms |= {f"excess.{name}": Term(slope=cost) for name, cost in data.excess_cost.items()}
    return data.terms | terms


def _by_parameters(terms: list[tuple[Term, Any]]) -> Any:
    """One sum of squares, which is DPP, and a single cone for ECOS."""
    linear = sum(cp.sum(cp.multiply(t.slope, x)) for t, x in terms if t.slope is not None)
    roots = [
        cp.multiply(t.scale, x) - (0 if t.offset is None else t.offset)
        for t, x in terms
        if t.scale is not None
    ]
    return linear + (cp.sum_squares(cp.hstack(roots)) if roots else 0)


def _by_arrays(terms: list[tuple[Term, Any]], weights: Floats) -> Any:
    """Squares of the variables themselves, which add no rows to a quadratic program."""
    cost: Any = 0
    for term, x in terms:
        slope = np.zeros(x.shape) + (0 if term.slope is None else term.slope)
        if term.scale is not None:
            cost = cost + cp.sum(cp.multiply(weights * term.scale**2, cp.square(x)))
            if term.offset is not None:
                slope = slope - 2 * term.scale * term.offset
        cost = cost + cp.sum(cp.multiply(weights * slope, x))
    return cost


class _Site:
    def __init__(self, data: SiteData) -> None:
        self.data = data
        self.constraints: dict[str, Any] = {}
        self.outputs: dict[str, Any] = {}

    def add(self, device: DeviceModel) -> dict[str, dict[str, Any]]:
        """Each trajectory's real and reactive power for this device."""
        plans = {label: Powers(device, label, self.constraints) for label in self.data.labels}
        ends = [plan for label, plan in plans.items() if label != BASE]
        banded = bool(ends and device.states and self.data.ordered)
        if banded:
            self._order(device, ends)
        powers = {}
        for label, plan in plans.items():
            if label == BASE or not banded:
                plan.bound()
                for state, path in zip(device.states, self._hold(plan, plan), strict=True):
                    self.outputs[f"{label}.{state.name}"] = path
            for control, variable in zip(device.controls, plan.controls, strict=True):
                self.outputs[f"{label}.{control.name}"] = variable
            q_kvar = plan.tied_kvar + np.zeros(plan.shape)
            if device.inverter:
                self.outputs[f"{label}.{device.inverter.name}"] = free = plan.inverter_kvar()
                q_kvar = q_kvar + free
            powers[label] = {"p": plan.p_kw, "q": q_kvar}
        return powers

    def _order(self, device: DeviceModel, ends: list[Powers]) -> None:
        """(14b) and (14c). With more than two corners, an extra pair of plans brackets them."""
        lower, upper = ends[0], ends[-1]
        pairs = [(lower, upper)]
        if len(ends) > 2:
            lower, upper = (Powers(device, end, self.constraints) for end in ("least", "most"))
            pairs = [pair for end in ends for pair in ((lower, end), (end, upper))]
        for number, (below, above) in enumerate(pairs):
            for control, low, high in zip(
                device.controls, below.controls, above.controls, strict=True
            ):
                upper.require(f"{control.name}.order.{number}", low <= high)
        lower.bound(above=False)
        upper.bound(below=False)
        self._hold(lower, upper)

    def _hold(self, lower: Powers, upper: Powers) -> list[Any]:
        """Keep the state limits for every plan between two, and return the states' least values.

        The bounds are those of `homes.convex.Band`. Here the limits are hard, since the price of
        a network limit could outbid any penalty, and a plan past a limit cannot be delivered.
        """
        states, least, most = lower.model.states, [], []
        for state in states:
            falling = state.negative_gain if lower is not upper else None
            swap = 0
            if falling is not None:
                swap = _push(falling, upper) - _push(falling, lower)
            least.append(_push(state.gain, lower) + swap)
            most.append(_push(state.gain, upper) - swap)
            if state.discharge_gain is not None:
                stored = cp.Variable(lower.shape)
                lower.require("charge", stored <= least[-1])
                lower.require("discharge", stored <= _push((state.discharge_gain,), lower))
                least[-1] = stored
        lows = highs = self._evolve(lower, least, "least")
        if lower is not upper or any(state.discharge_gain is not None for state in states):
            highs = self._evolve(upper, most, "most")
        for state, low, high in zip(states, lows, highs, strict=True):
            if state.low is not None:
                room = state.low - self._excess(f"{state.name}.low")
                lower.require(f"{state.name}.low", low >= room)
            if state.high is not None:
                room = state.high + self._excess(f"{state.name}.high")
                upper.require(f"{state.name}.high", high <= room)
        return lows

    def _evolve(self, plan: Powers, pushes: list[Any], side: str) -> list[Any]:
        """As `Powers.evolve`, but each path is a plain variable, so that it can be an output."""
        states = plan.model.states
        paths = [cp.Variable(plan.shape) for _ in states]
        before = []
        for state, path in zip(states, paths, strict=True):
            start: Any = state.initial
            if isinstance(start, cp.Parameter):  # A product of two parameters is not DPP.
                start = cp.Variable(start.shape)
                plan.require(f"{state.name}.{side}.initial", start == state.initial)
            before.append(cp.hstack([start, path[:, :-1]]) if plan.shape[1] > 1 else start)
        for state, path, push in zip(states, paths, pushes, strict=True):
            kept = sum(cp.multiply(k, x) for k, x in zip(state.keep, before, strict=True))
            plan.require(f"{state.name}.{side}", path == kept + push + state.drift)
        return paths

    def _excess(self, limit: str) -> Any:
        if limit not in self.data.excess_cost:
            return 0
        self.outputs[f"excess.{limit}"] = excess = cp.Variable(self.data.excess_cost[limit].shape)
        self.constraints[f"excess.{limit}"] = excess >= 0
        return excess


def _push(gains: tuple[Any, ...], plan: Powers) -> Any:
    return sum(cp.multiply(gain, power) for gain, power in zip(gains, plan.controls, strict=True))
