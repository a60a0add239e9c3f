"""Policies for one appliance in many homes at once: approximate, exact and myopic."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.schemes.market.appliance import CHANCES, Appliance

# Knots are even within this share of their range from a target, and grow further apart beyond it.
_NEAR = 0.02


class Knots:
    """`at` has each home's knots from `low` to `high`. They are even where `target` is NaN."""

    def __init__(self, low: Floats, high: Floats, target: Floats, count: int) -> None:
        high = np.maximum(high, low + 1e-6)
        self._centre = np.where(np.isnan(target), low, np.clip(target, low, high))
        self._scale = (high - low) * np.where(np.isnan(target), 100, _NEAR)
        self._first = self._stretched(low)
        self._pace = (self._stretched(high) - self._first) / (count - 1)
        self.at = self._centre + self._scale * np.sinh(self._first + self._pace * np.arange(count))

    def interpolate(self, values: Floats, states: Floats) -> Floats:
        place = (self._stretched(states) - self._first) / self._pace
        left = np.clip(place, 0, self.at.shape[1] - 2).astype(int)
        homes = np.arange(len(states))[:, None]
        slopes = np.diff(values, axis=1) / np.diff(self.at, axis=1)
        return values[homes, left] + slopes[homes, left] * (states - self.at[homes, left])

    def _stretched(self, states: Floats) -> Floats:
        return np.arcsinh((states - self._centre) / self._scale)


class Policy(ABC):
    """Keeps, for each step, the expected cost of the later steps by the state that it aims at.

    That cost is piecewise linear, on knots over the states that the home can reach. A step's
    own discomfort has sharp corners, so it is never fitted.
    """

    knots: int
    looks_ahead = True

    def __init__(self, appliance: Appliance) -> None:
        self.appliance = appliance
        self._grids: list[Knots] = []
        ends = np.repeat(appliance.initial, 2, axis=1)
        for t in range(appliance.steps):
            reached = np.hstack(
                [appliance.expected(t, ends, p) for p in appliance.allowed_kw(t, ends)]
            )
            low, high = reached.min(axis=1, keepdims=True), reached.max(axis=1, keepdims=True)
            felt, target = appliance.discomfort[:, t, None] > 0, appliance.target[:, t, None]
            self._grids.append(Knots(low, high, np.where(felt, target, np.nan), self.knots))
            noise = appliance.noise[:, t]
            ends = np.hstack([low + noise.min(axis=1)[:, None], high + noise.max(axis=1)[:, None]])
        self._later = [0 * grid.at for grid in self._grids]
        for t in reversed(range(appliance.steps - 1 if self.looks_ahead else 0)):
            self._later[t] = self._expectation(t, self._grids[t].at, self._least_cost)

    @abstractmethod
    def candidates_kw(self, t: int, state: Floats) -> list[Floats]:
        """The decisions that are compared."""

    def aim_cost(self, t: int, aim: Floats) -> Floats:
        """Bellman's equation: the expected discomfort of this step, and all later cost."""
        later = self._grids[t].interpolate(self._later[t], aim)
        return self._expectation(t, aim, self.appliance.state_cost) + later

    def decide(self, t: int, state: Floats) -> tuple[Floats, Floats]:
        """The best power from each state, and its expected cost to the horizon."""
        best_kw, least = np.zeros_like(state), np.full_like(state, np.inf)
        for p_kw in self.candidates_kw(t, state):
            aim = self.appliance.expected(t, state, p_kw)
            cost = self.appliance.running_cost(t, p_kw) + self.aim_cost(t, aim)
            best_kw, least = np.where(cost < least, p_kw, best_kw), np.minimum(cost, least)
        return best_kw, least

    def simulate(self, futures: Ints) -> Floats:
        """The (home, future) cost of the policy. `futures` are (step, future) outcomes."""
        appliance = self.appliance
        state = np.repeat(appliance.initial, futures.shape[1], axis=1)
        cost = np.zeros_like(state)
        for t, outcomes in enumerate(futures):
            p_kw, _ = self.decide(t, state)
            state = appliance.expected(t, state, p_kw) + appliance.noise[:, t, outcomes]
            cost += appliance.running_cost(t, p_kw) + appliance.state_cost(t, state)
        return cost

    def _least_cost(self, t: int, state: Floats) -> Floats:
        return self.decide(t + 1, state)[1]

    def _expectation(self, t: int, aim: Floats, cost: Callable[[int, Floats], Floats]) -> Floats:
        state = (aim[:, None] + self.appliance.noise[:, t, :, None]).reshape(len(aim), -1)
        return (cost(t, state).reshape(len(aim), len(CHANCES), -1) * CHANCES[:, None]).sum(axis=1)


class Approximate(Policy):
    """Fitted value iteration on few knots, with no search over decisions.

    If the fitted cost is convex, the best aim is the same from every state: one for drawing power
    and one for giving it. The policy goes as far toward it as it can.
    """

    knots = 25

    def candidates_kw(self, t: int, state: Floats) -> list[Floats]:
        appliance, grid = self.appliance, self._grids[t].at
        aims = np.hstack([grid, np.clip(appliance.corners(t), grid[:, :1], grid[:, -1:])])
        costs = self.aim_cost(t, aims)
        least, most = appliance.allowed_kw(t, state)
        idle = np.clip(0, least, most)
        sides = [(1.0, appliance.gain, idle, most)]
        if (appliance.min_kw[:, t] < 0).any():
            sides.append((-1.0, appliance.discharge_gain, least, idle))
        found = []
        for sign, gain, low, high in sides:
            per_unit = sign * appliance.running_cost(t, np.array(sign)) / gain[:, t, None]
            best = np.argmin(per_unit * (aims - grid[:, :1]) + costs, axis=1, keepdims=True)
            aim = np.take_along_axis(aims, best, axis=1)
            found.append(np.clip(appliance.power_for(t, state, aim), low, high))
        return found


class Exact(Policy):
    """The yardstick: backward induction on a fine grid, over every decision of another."""

    knots = 401
    decisions = 201

    def candidates_kw(self, t: int, state: Floats) -> list[Floats]:
        least, most = self.appliance.allowed_kw(t, state)
        shares = np.linspace(0, 1, self.decisions)
        corners = [
            self.appliance.power_for(t, state, aim[:, None]) for aim in self.appliance.corners(t).T
        ]
        return [
            *(np.clip(p_kw, least, most) for p_kw in (0 * state, *corners)),
            *(least + share * (most - least) for share in shares),
        ]


class Myopic(Exact):
    """The best decision for each step on its own."""

    looks_ahead = False
