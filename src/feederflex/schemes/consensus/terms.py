"""What a group or the society wants of its profile, and the ADMM pieces that both levels share.

Profiles are (row, step), in kW for the mean dwelling, and costs are divided by the step's hours.
So every dual is a price for each kWh, and one `rho` suits groups of any size.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederflex.arrays import Bools, Floats
from feederflex.schemes.consensus.messages import Limit
from feederflex.schemes.consensus.settings import Consensus, Group, Society
from feederflex.study import Study

CAP_VALUE = 500.0
"""For each kW by which the worst step passes a cap. It is an exact penalty: a cap that can be met
for less is met, and one that cannot gives way by as little as it can."""
LIMIT_VALUE = 10.0
"""The same for a limit that the AC check sets, for each kWh past it."""
RELAXATION = 1.6
CAP_MARGIN = 2e-4
"""Coordinators aim this share inside a cap, so that the homes are within it in finite rounds."""
_ADAPT_EVERY, _ADAPT_BEYOND = 5, 2.0
_URGENCY = 25.0
_PRICE_FLOOR = 0.05
_RHO_RANGE = 1e-3, 1e4


@dataclass(frozen=True)
class Terms:
    """`flatness * |z - mean|**2 + energy * steps * mean**2 + price @ z`, within caps and limits."""

    flatness: float
    energy: float
    cap_kw: Floats
    """(row, 1), on the size of the power. Infinite for none."""
    cap_value: float = 0.0
    cap_weight: Floats | float = 0.0
    """If there is no `cap_value`: on the square of each step's excess, as in (56) and (57)."""
    price: float = 0.0
    low_kw: Floats | float = -np.inf
    high_kw: Floats | float = np.inf
    """The limits of the AC check, by row and step."""

    def cost(self, z: Floats) -> Floats:
        """Of each row, without the exact penalties."""
        mean = z.mean(axis=1, keepdims=True)
        cost = self.flatness * (z - mean) ** 2 + self.energy * mean**2 + self.price * z
        return (cost + self.cap_weight * np.maximum(np.abs(z) - self.cap_kw, 0) ** 2).sum(axis=1)

    def kept(self, planned: Floats, proposed: Floats, tolerance_kw: float) -> Bools:
        """Whether each row's own plans keep its hard cap, or come close to where it gave way."""
        level = np.abs(proposed).max(axis=1, keepdims=True)
        gave_way = level > self.cap_kw * (1 - CAP_MARGIN / 2)
        allowed = np.where(gave_way, level + tolerance_kw, self.cap_kw)
        return np.asarray((np.abs(planned) <= allowed).all(axis=1) | (not self.cap_value))

    def nearest(self, wish: Floats, rho: Floats) -> Floats:
        """The minimiser of the terms plus `rho / 2 * |z - wish|**2`, with `rho` as (row, 1).

        Given its mean and how far the cap gives way, the steps are separate. Both are roots.
        """
        stiffness = rho + 2 * self.flatness
        pull = 2 * (self.flatness - self.energy) / stiffness
        base = (rho * wish - self.price) / stiffness

        def given(mean: Floats) -> Floats:
            return self._capped(base + pull * mean, stiffness)

        def gap(mean: Floats) -> Floats:
            return given(mean).mean(axis=1, keepdims=True) - mean

        start = base.mean(axis=1, keepdims=True) / (1 - pull)
        reach = np.abs(gap(start)) / np.minimum(1 - pull, 1)
        return given(_root(gap, start - reach, start + reach))

    def _capped(self, free: Floats, stiffness: Floats) -> Floats:
        limit = LIMIT_VALUE / stiffness
        z = free - np.clip(free - np.clip(free, self.low_kw, self.high_kw), -limit, limit)
        if not self.cap_value:
            over = z - np.clip(z, -self.cap_kw, self.cap_kw)
            return z - over * 2 * self.cap_weight / (stiffness + 2 * self.cap_weight)
        # The cap gives way to the level at which the steps above it push with its whole value.
        sizes = -np.sort(-np.abs(z), axis=1)
        levels = (sizes.cumsum(axis=1) - self.cap_value / stiffness) / np.arange(1, z.shape[1] + 1)
        cap_kw = np.maximum(self.cap_kw * (1 - CAP_MARGIN), levels.max(axis=1, keepdims=True))
        return np.clip(z, -cap_kw, cap_kw)


def level_terms(study: Study, level: Group | Society, cap_kw: Floats, dwellings: Floats) -> Terms:
    """(56) for groups, or (57) for the society, with a cap and a size for each row."""
    settings, hours = study.settings(Consensus), study.scenario.time.step_hours
    terms = Terms(
        settings.cr * level.flatness, settings.cr * level.energy, (cap_kw / dwellings)[:, None]
    )
    if study.scenario.control.guarantee:
        return replace(terms, cap_value=CAP_VALUE / hours)
    return replace(terms, cap_weight=settings.cap_weight * hours * dwellings[:, None])


def limit_arrays(
    limits: Mapping[str, Limit], groups: Sequence[str], steps: int
) -> tuple[Floats, Floats]:
    """The least and the most of these groups' sums, infinite where there is no limit."""
    low_kw, high_kw = np.full((2, len(groups), steps), np.nan)
    for row, name in enumerate(groups):
        if name in limits:
            low_kw[row], high_kw[row] = limits[name].low_kw, limits[name].high_kw
    return np.where(np.isnan(low_kw), -np.inf, low_kw), np.where(np.isnan(high_kw), np.inf, high_kw)


def relaxed(new: Floats, agreed: Floats) -> Floats:
    return RELAXATION * new + (1 - RELAXATION) * agreed


def rms(values: Floats) -> Floats:
    """Of each row."""
    return np.sqrt((values**2).mean(axis=-1))


def price_scale(prices: Floats) -> Floats:
    """What a dual residual is measured against."""
    return np.maximum(rms(prices), _PRICE_FLOOR)


def urgency(primal: Floats, kept: Bools, tolerance_kw: float) -> Floats:
    """For `balanced`. A cap that is barely passed needs a higher `rho`, or its price creeps."""
    return np.where(~kept & (primal < tolerance_kw), _URGENCY * primal, primal)


def balanced(rho: Floats, primal: Floats, dual: Floats, rounds: int) -> Floats:
    """Every few rounds, move `rho` toward the value at which the two residuals are alike."""
    if rounds % _ADAPT_EVERY:
        return rho
    factor = np.clip(np.sqrt((primal + 1e-5) / (dual + 1e-5)), 0.2, 5)
    far = np.abs(np.log(factor)) > np.log(_ADAPT_BEYOND)
    return np.clip(np.where(far, rho * factor, rho), *_RHO_RANGE)


def _root(falling: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """The Illinois method on each row, for a function that falls through zero between the ends."""
    above, below, last = falling(low), falling(high), np.zeros_like(low)
    for _ in range(100):
        guess = low + (high - low) * np.clip(above / np.maximum(above - below, 1e-300), 0, 1)
        value = falling(guess)
        side = np.sign(value) * (np.abs(value) > 1e-11)
        if not side.any():
            break
        halve = np.where(side == last, 0.5, 1)
        low, above = np.where(side >= 0, guess, low), np.where(side > 0, value, above * halve)
        high, below = np.where(side <= 0, guess, high), np.where(side < 0, value, below * halve)
        last = side
    return guess
