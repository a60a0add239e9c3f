"""An interior-point method for many ordered triples that share a few rows.

A general solver treats each dense network row entry by entry. Here each coordinate's own 3 x 3
block is eliminated in closed form, which leaves one small dense system with a line for each row.
The steps are Mehrotra's predictor and corrector.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from feederflex.arrays import Floats

_ITERATIONS = 80
_GAP = 1e-7
_RESIDUAL = 1e-6


@dataclass(frozen=True)
class Bands:
    """Choose `0 <= low <= nominal <= high <= 1` for each coordinate, and `0 <= extra <= most`.

    `z` is (3, coordinate), in that order, and `width = high - low`. It minimises
    `regret @ (nominal - preferred)**2 + spread @ width**2 - reward @ width
    + |schedule @ nominal - target|**2 - root_reward @ sqrt(extra)`
    subject to `rows . z + extra_rows @ extra <= room`.
    """

    regret: Floats
    preferred: Floats
    spread: Floats
    reward: Floats
    schedule: Floats
    target: Floats
    root_reward: Floats
    most: Floats
    rows: Floats
    """(3, row, coordinate)."""
    extra_rows: Floats
    room: Floats

    def cost(self, z: Floats, extra: Floats) -> float:
        width, off = z[2] - z[0], self.schedule @ z[1] - self.target
        own = (
            self.regret @ (z[1] - self.preferred) ** 2 + (self.spread * width - self.reward) @ width
        )
        return float(own + off @ off - self.root_reward @ np.sqrt(extra))

    def gradient(self, x: Floats) -> Floats:
        z, extra = self.split(x)
        by_width = 2 * self.spread * (z[2] - z[0]) - self.reward
        by_nominal = 2 * self.regret * (z[1] - self.preferred)
        by_nominal += 2 * (self.schedule @ z[1] - self.target) @ self.schedule
        by_extra = -self.root_reward / (2 * np.sqrt(extra))
        return np.concatenate([-by_width, by_nominal, by_width, by_extra])

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        return x[: -len(self.most)].reshape(3, -1), x[-len(self.most) :]

    def sides(self, x: Floats) -> Floats:
        """The left side of every constraint: the order of each triple, the extras, the rows."""
        z, extra = self.split(x)
        rows = sum(map(np.dot, self.rows, z)) + self.extra_rows @ extra
        return np.concatenate([-z[0], z[0] - z[1], z[1] - z[2], z[2], -extra, extra, rows])

    def kinds(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """A value for every constraint, in those three kinds."""
        order, extra, rows = np.split(values, [4 * len(self.regret), len(values) - len(self.room)])
        return order.reshape(4, -1), extra.reshape(2, -1), rows

    def pull(self, duals: Floats) -> Floats:
        """The transpose of `sides`."""
        order, extra, rows = self.kinds(duals)
        z = np.diff(order, axis=0) + rows @ self.rows
        return np.concatenate([z.ravel(), extra[1] - extra[0] + rows @ self.extra_rows])


def solve_bands(bands: Bands) -> tuple[Floats, Floats] | None:
    """`z` and `extra` at the optimum, or None if the method does not converge."""
    count, extras = len(bands.regret), len(bands.most)
    x = np.concatenate([np.repeat([0.25, 0.5, 0.75], count), bands.most / 2])
    limits = np.concatenate(
        [np.zeros(3 * count), np.ones(count), np.zeros(extras), bands.most, bands.room]
    )
    slack, own = limits - bands.sides(x), slice(len(limits) - len(bands.room))
    sizes = np.abs(bands.rows).sum(axis=(0, 2)) + np.abs(bands.extra_rows) @ bands.most + 1e-9
    slack[own.stop :] = np.maximum(slack[own.stop :], sizes / 8)
    scale = np.abs(bands.gradient(x)[:-extras]).mean() + 1e-9
    duals = scale / slack
    for _ in range(_ITERATIONS):
        gradient = bands.gradient(x)
        stationary, beyond = gradient + bands.pull(duals), bands.sides(x) + slack - limits
        gap = slack @ duals
        if (
            gap < _GAP * scale * count
            and np.abs(stationary).sum() < 10 * _RESIDUAL * np.abs(gradient).sum() + 1e-9
            and (np.abs(beyond[own.stop :]) < _RESIDUAL * np.minimum(sizes + 1e-3, 10)).all()
        ):
            return bands.split(x)
        try:
            newton = _Newton(bands, x, slack, duals)
        except LinAlgError:
            return None
        _, by_slack, by_dual, length = newton.step(stationary, beyond, slack * duals)
        hoped = (slack + length * by_slack) @ (duals + length * by_dual)
        centre = max((hoped / gap) ** 3, 0.01) * gap / len(slack)
        move, by_slack, by_dual, length = newton.step(
            stationary, beyond, slack * duals + length * by_slack * by_dual - centre
        )
        x, slack, duals = x + length * move, slack + length * by_slack, duals + length * by_dual
    return None


class _Newton:
    """One factorisation. Each 3 x 3 block is a network of springs, so no pivot cancels."""

    def __init__(self, bands: Bands, x: Floats, slack: Floats, duals: Floats) -> None:
        self.bands, self.slack, self.duals = bands, slack, duals
        (floor, below, above, ceiling), bounds, rows = bands.kinds(duals / slack)
        nominal = below + above + 2 * bands.regret
        across = 2 * bands.spread + below * above / nominal
        floor = floor + 2 * bands.regret * below / nominal
        low = floor + across
        high = ceiling + 2 * bands.regret * above / nominal + across * floor / low
        self.shares = below / nominal, above / nominal, across / low
        extra = bounds.sum(axis=0) + bands.root_reward / (4 * bands.split(x)[1] ** 1.5)
        self.roots = np.concatenate([low, nominal, high, extra]) ** -0.5
        # The schedule's squares enter as rows do, with a fixed weight.
        self.lines = lines = np.zeros((len(rows) + len(bands.target), len(x)))
        parts = np.split(lines, np.arange(1, 4) * len(low), axis=1)
        for part, values in zip(parts, (*bands.rows, bands.extra_rows), strict=True):
            part[: len(rows)] = values
        parts[1][len(rows) :] = bands.schedule
        self._forward(lines)
        small = lines @ lines.T
        give = np.concatenate([1 / rows, np.full(len(bands.target), 0.5)])
        np.fill_diagonal(small, (1 + 1e-13) * small.diagonal() + give)
        self.factors = cho_factor(small, overwrite_a=True, check_finite=False)

    def _forward(self, values: Floats) -> Floats:
        low, nominal, high, _ = np.split(values, np.arange(1, 4) * len(self.shares[0]), axis=-1)
        low += self.shares[0] * nominal
        high += self.shares[1] * nominal + self.shares[2] * low
        values *= self.roots
        return values

    def _backward(self, values: Floats) -> Floats:
        values = values * self.roots
        (low, nominal, high), _ = self.bands.split(values)
        low += self.shares[2] * high
        nominal += self.shares[0] * low + self.shares[1] * high
        return values

    def step(
        self, stationary: Floats, beyond: Floats, product: Floats
    ) -> tuple[Floats, Floats, Floats, float]:
        """The moves that cancel these three residuals, and how far they can be taken."""
        bands, slack, duals = self.bands, self.slack, self.duals
        shift, rows = beyond - product / duals, slice(len(slack) - len(bands.room), None)
        own = shift * duals / slack
        own[rows] = 0
        right = self._forward(-stationary - bands.pull(own))
        wanted = self.lines @ right
        wanted[: len(bands.room)] += shift[rows]
        prices = cho_solve(self.factors, wanted, check_finite=False)
        move = self._backward(right - prices @ self.lines)
        by_slack = -beyond - bands.sides(move)
        by_dual = -(product + duals * by_slack) / slack
        by_dual[rows] = prices[: len(bands.room)]
        fastest = max((-by_slack / slack).max(), (-by_dual / duals).max(), 1e-12)
        return move, by_slack, by_dual, min(1.0, 0.99 / fastest)
