"""The cvxpy form of any `DeviceModel`: one trajectory, or an ordered pair of them.

Everything is (home, step) and DPP, so it serves a central problem with arrays as well as
`solve_each` with parameters. State limits are soft: `excess` is how far a plan passes them.
"""

from typing import Any

import cvxpy as cp

from feederflex.homes.model import DeviceModel, State

Expression = Any


class Powers:
    """A device's controls within their bounds, and what follows from them within a step."""

    def __init__(self, model: DeviceModel, label: str, constraints: dict[str, Any]) -> None:
        self.model, self._prefix, self._constraints = model, f"{label}.{model.name}", constraints
        self.shape = model.controls[0].min_kw.shape
        self.controls = [cp.Variable(self.shape) for _ in model.controls]
        self.p_kw: Expression = sum(self.controls[1:], self.controls[0])
        ratio = model.kvar_per_kw
        self.tied_kvar: Expression = 0 if ratio is None else cp.multiply(ratio, self.p_kw)

    def require(self, name: str, constraint: Any) -> None:
        self._constraints[f"{self._prefix}.{name}"] = constraint

    def bound(self, below: bool = True, above: bool = True) -> None:
        for control, power in zip(self.model.controls, self.controls, strict=True):
            if below:
                self.require(f"{control.name}.min", power >= control.min_kw)
            if above:
                self.require(f"{control.name}.max", power <= control.max_kw)
        if above and self.model.total_max_kw is not None:
            self.require("total", self.p_kw <= self.model.total_max_kw)

    def inverter_kvar(self, signed: bool = True) -> Expression:
        """A reactive power that the inverter can give at this real power.

        Unsigned, it is a reach: every value from minus it to plus it can be given.
        """
        inverter, q_kvar = self.model.inverter, cp.Variable(self.shape)
        assert inverter is not None
        sides = cp.vstack([cp.vec(self.p_kw, order="F"), cp.vec(q_kvar, order="F")])
        self.require("rating", cp.SOC(cp.vec(inverter.rating_kva, order="F"), sides, axis=0))
        if inverter.kvar_per_kw is not None:
            cone = cp.multiply(inverter.kvar_per_kw, -self.p_kw)
            self.require("power_factor_lag", q_kvar <= cone)
            if signed:
                self.require("power_factor_lead", q_kvar >= -cone)
        return q_kvar

    def evolve(self, pushes: list[Expression]) -> list[Expression]:
        """Each state at the end of each step, given what the controls add to it."""
        homes, steps = self.shape
        paths = [cp.Variable((homes, steps + 1)) for _ in self.model.states]
        for state, path, push in zip(self.model.states, paths, pushes, strict=True):
            kept = sum(cp.multiply(k, x[:, :-1]) for k, x in zip(state.keep, paths, strict=True))
            self.require(f"{state.name}.initial", path[:, :1] == state.initial)
            self.require(f"{state.name}.dynamics", path[:, 1:] == kept + push + state.drift)
        return [path[:, 1:] for path in paths]

    def limit(self, lows: list[Expression], highs: list[Expression]) -> Expression:
        """Keep states within their limits, and return the excess of each home and step."""
        if not self.model.states:
            return 0
        excess = cp.Variable(self.shape)
        self.require("excess", excess >= 0)
        for state, low, high in zip(self.model.states, lows, highs, strict=True):
            if state.low is not None:
                self.require(f"{state.name}.low", low >= state.low - excess)
            if state.high is not None:
                self.require(f"{state.name}.high", high <= state.high + excess)
        return excess


class Trajectory(Powers):
    """One plan for a device.

    Lossy storage has a charging and a discharging power. The plan is exact if its cost gives no
    reason to use both at once.
    """

    def __init__(
        self, model: DeviceModel, label: str, constraints: dict[str, Any], reactive: bool = True
    ) -> None:
        super().__init__(model, label, constraints)
        self.bound()
        self.charge_kw: Expression = 0
        self.discharge_kw: Expression = 0
        pushes = [_push(state.gain, self.controls) for state in model.states]
        for number, state in enumerate(model.states):
            if state.discharge_gain is not None:
                self.discharge_kw = _discharge(self)
                self.charge_kw = self.p_kw + self.discharge_kw
                self.require("charge.max", self.charge_kw <= model.controls[0].max_kw)
                pushes[number] -= _loss(state, self.discharge_kw)
        self.states = self.evolve(pushes)
        self.excess = self.limit(self.states, self.states)
        self.free_kvar = self.inverter_kvar() if reactive and model.inverter else 0
        self.q_kvar: Expression = self.tied_kvar + self.free_kvar


class Band:
    """A lower and an upper plan, ordered control by control (Chen (14b), (14c)).

    Every plan between them, control by control, keeps the state limits: each state is bounded
    along the mix that pushes it furthest. Stored energy is bounded from above as if discharging
    lost nothing, and from below exactly, so that no plan can burn energy to make room.
    """

    def __init__(self, model: DeviceModel, constraints: dict[str, Any]) -> None:
        self.lower = lower = Powers(model, "lower", constraints)
        self.upper = upper = Powers(model, "upper", constraints)
        lower.bound(above=False)
        upper.bound(below=False)
        widths = [high - low for low, high in zip(lower.controls, upper.controls, strict=True)]
        for control, width in zip(model.controls, widths, strict=True):
            upper.require(f"{control.name}.order", width >= 0)
        least, most = [], []
        for state in model.states:
            swap = 0 if state.negative_gain is None else _push(state.negative_gain, widths)
            loss = 0 if state.discharge_gain is None else _loss(state, _discharge(lower))
            least.append(_push(state.gain, lower.controls) + swap - loss)
            most.append(_push(state.gain, upper.controls) - swap)
        self.excess = upper.limit(lower.evolve(least), upper.evolve(most))


def _push(gains: tuple[Any, ...], powers: list[Expression]) -> Expression:
    return sum(cp.multiply(gain, power) for gain, power in zip(gains, powers, strict=True))


def _discharge(powers: Powers) -> Expression:
    discharge_kw = cp.Variable(powers.shape)
    powers.require("discharge.min", discharge_kw >= 0)
    powers.require("charge.min", discharge_kw >= -powers.p_kw)
    return discharge_kw


def _loss(state: State, discharge_kw: Expression) -> Expression:
    assert state.discharge_gain is not None
    return cp.multiply(state.discharge_gain - state.gain[0], discharge_kw)
