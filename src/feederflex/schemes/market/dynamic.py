"""Policies for one appliance in many homes at once: approximate, exact and myopic."""

from abc import ABC, abstractmethod

import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.schemes.market.appliance import CHANCES, Appliance


class Policy(ABC):
    """Keeps, for each step, the expected cost from there on of the state that a decision aims at.

    That cost is piecewise linear, with even knots over the states that the home can reach.
    """

    knots: int

    def __init__(self, appliance: Appliance) -> None:
        self.appliance = appliance
        self._grids: list[Floats] = []
        ends = np.repeat(appliance.initial, 2, axis=1)
        for t in range(appliance.steps):
            reached = np.hstack(
                [appliance.expected(t, ends, p) for p in appliance.allowed_kw(t, ends)]
            )
            low, high = reached.min(axis=1), reached.max(axis=1)
            width = np.maximum(high - low, 1e-6)[:, None]
            self._grids.append(low[:, None] + width * np.linspace(0, 1, self.knots))
            noise = appliance.noise[:, t]
            ends = np.stack([low + noise.min(axis=1), high + noise.max(axis=1)], axis=1)
        self._costs = list(self._grids)
        for t in reversed(range(appliance.steps)):
            self._costs[t] = self.aim_cost(t, self._grids[t])

    @abstractmethod
    def candidates_kw(self, t: int, state: Floats) -> list[Floats]:
        """The decisions that are compared."""

    def aim_cost(self, t: int, aim: Floats) -> Floats:
        """Bellman's equation: the expected discomfort of this step, and all later cost."""
        appliance = self.appliance
        state = (aim[:, None] + appliance.noise[:, t, :, None]).reshape(len(aim), -1)
        cost = appliance.state_cost(t, state) + self.later_cost(t + 1, state)
        return (cost.reshape(len(aim), len(CHANCES), -1) * CHANCES[:, None]).sum(axis=1)

    def later_cost(self, t: int, state: Floats) -> Floats | float:
        return self.decide(t, state)[1] if t < self.appliance.steps else 0.0

    def decide(self, t: int, state: Floats) -> tuple[Floats, Floats]:
        """The best power from each state, and its expected cost to the horizon."""
        best_kw, least = np.zeros_like(state), np.full_like(state, np.inf)
        for p_kw in self.candidates_kw(t, state):
            aim = self.appliance.expected(t, state, p_kw)
            cost = self.appliance.running_cost(t, p_kw) + self._interpolated(t, aim)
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

    def _interpolated(self, t: int, aim: Floats) -> Floats:
        grid, costs = self._grids[t], self._costs[t]
        place = (aim - grid[:, :1]) / (grid[:, 1:2] - grid[:, :1])
        left = np.clip(place, 0, self.knots - 2).astype(int)
        homes = np.arange(len(aim))[:, None]
        before, after = costs[homes, left], costs[homes, left + 1]
        return before + (place - left) * (after - before)


class Approximate(Policy):
    """Fitted value iteration on few knots, with no search over decisions.

    If the fitted cost is convex, the best aim is the same from every state: one for drawing power
    and one for giving it. The policy goes as far toward it as it can.
    """

    knots = 25

    def candidates_kw(self, t: int, state: Floats) -> list[Floats]:
        appliance, grid = self.appliance, self._grids[t]
        least, most = appliance.allowed_kw(t, state)
        idle = np.clip(0, least, most)
        sides = [(1.0, appliance.gain, idle, most)]
        if (appliance.min_kw[:, t] < 0).any():
            sides.append((-1.0, appliance.discharge_gain, least, idle))
        found = []
        for sign, gain, low, high in sides:
            per_unit = sign * appliance.running_cost(t, np.array(sign)) / gain[:, t, None]
            best = np.argmin(
                per_unit * (grid - grid[:, :1]) + self._costs[t], axis=1, keepdims=True
            )
            aim = np.take_along_axis(grid, best, axis=1)
            found.append(np.clip(appliance.power_for(t, state, aim), low, high))
        return found


class Exact(Policy):
    """The yardstick: backward induction on a fine grid, over every decision of another."""

    knots = 401
    decisions = 201

    def candidates_kw(self, t: int, state: Floats) -> list[Floats]:
        least, most = self.appliance.allowed_kw(t, state)
        shares = np.linspace(0, 1, self.decisions)
        return [np.clip(0, least, most), *(least + share * (most - least) for share in shares)]


class Myopic(Exact):
    """The best decision for each step on its own."""

    def later_cost(self, t: int, state: Floats) -> float:
        return 0.0
