"""The operator's part of each problem, as a linear program on what the sites' powers cause.

Costs are in units of `Call.unit_per_kwh` for a kW in a step, which keeps them near 1.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Floats

# For each kW by which (14a) or (15d) fails, and by which (18) misses the command.
_ORDER_COST, _MISS_COST = 20.0, 50.0


@dataclass(frozen=True)
class Goal:
    """`min cost @ z` with `rows @ z <= bound`, where `z` is the effects, then its own variables."""

    cost: Floats
    rows: Any
    bound: Floats
    floor: Floats
    """The least value of each of its own variables."""
    price: Floats
    """What one more unit of each effect costs while no constraint binds."""


@dataclass(frozen=True)
class Coupling:
    """Chen's (20): the effects are `matrix @ power.ravel() + offset`, for (entry, site) powers.

    They are the head's kW by trajectory, step and channel, and then the network rows in use.
    """

    matrix: Any
    offset: Floats
    goal: Goal
    sites: int
    keys: list[Hashable]
    """Names each effect, from one pass to the next."""
    tolerances: Floats
    """How much of each network row is one tolerance."""
    shared: tuple[Any, Any] | None = None
    """Two thin matrices whose product adds to `matrix`. Only the central method takes them."""

    def effects(self, power: Floats) -> Floats:
        """For (site, entry) powers."""
        flat = power.T.ravel()
        shared = 0 if self.shared is None else self.shared[0] @ (self.shared[1] @ flat)
        return self.matrix @ flat + shared + self.offset

    def unmet(self, power: Floats) -> float:
        """The most by which these powers break a network row, in tolerances."""
        if not (count := len(self.tolerances)):
            return 0.0
        excess = self.effects(power)[-count:] - self.goal.bound[-count:]
        return float((excess / self.tolerances).max())

    def prices(self, effect_prices: Floats) -> Floats:
        """(site, entry): the price of each site's powers."""
        return (self.matrix.T @ effect_prices).reshape(-1, self.sites).T


def reserve_goal(corners: Floats, up: Floats, down: Floats, price: Floats | None = None) -> Goal:
    """(12) and (14a), or with a `price` on the base, (15a), (15d) and (17). Rates are by step.

    Its own variables are the interval's low and high ends, and the slack of their order.
    """
    channels = corners.shape[1]
    up, down = up.repeat(channels), down.repeat(channels)
    count, size = len(corners), len(up)
    one, high = sp.eye_array(size), np.tile(corners, size // channels).ravel()
    stack = sp.vstack([one] * count)
    ends = [sp.diags_array(high - 1) @ stack, sp.diags_array(high) @ stack]
    blocks = [[sp.diags_array(1 - 2 * high), *ends, None]]
    natural = ((1 - high) * np.tile(down, count) - high * np.tile(up, count)) * 2 / count
    heads = np.zeros(count * size)
    if price is None:
        blocks.append([None, one, -one, -one])
    else:
        blocks[0].insert(1, None)
        blocks += [[None, -one, one, None, -one], [None, one, None, -one, -one]]
        base = price.repeat(channels) + up - down
        heads, natural = np.concatenate([heads, base]), np.concatenate([natural, base])
    rows = sp.block_array(blocks, format="csr")
    cost = np.concatenate([heads, down, -up, np.full(size, _ORDER_COST)])
    floor = np.repeat([-np.inf, -np.inf, 0], size)
    return Goal(cost, rows, np.zeros(rows.shape[0]), floor, natural)


def tracking_goal(command_kw: Floats, price: Floats) -> Goal:
    """(18a) with an exact penalty: the miss itself in place of its square."""
    target, heads = command_kw.ravel(), price.repeat(command_kw.shape[1])
    one, none = sp.eye_array(len(target)), np.zeros(len(target))
    rows = sp.block_array([[one, -one], [-one, -one]], format="csr")
    cost = np.concatenate([heads, none + _MISS_COST])
    return Goal(cost, rows, np.concatenate([target, -target]), none, heads)


def with_limits(goal: Goal, room: Floats, penalty: Floats) -> Goal:
    """Add an effect for each network row, which pays `penalty` for what it takes beyond `room`."""
    if not len(room):
        return goal
    heads, one, none = len(goal.price), sp.eye_array(len(room)), np.zeros(len(room))
    blocks = [[goal.rows[:, :heads], None, goal.rows[:, heads:], None], [None, one, None, -one]]
    return Goal(
        np.concatenate([goal.cost[:heads], none, goal.cost[heads:], penalty]),
        sp.block_array(blocks, format="csr"),
        np.concatenate([goal.bound, room]),
        np.concatenate([goal.floor, none]),
        np.concatenate([goal.price, none]),
    )
