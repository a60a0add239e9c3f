"""Voltage and current limits on one scale, on which more than 1 is a violation."""

from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Complexes, Floats
from feederflex.grid.survey import FeederModel

VOLTAGE_TOLERANCE_PU = 0.0005
OVERLOAD_TOLERANCE = 0.01


@dataclass(frozen=True)
class Limits:
    """The rows are each point's upper limit, each point's lower limit, then each branch's."""

    model: FeederModel
    v_min_pu: float
    v_max_pu: float

    @property
    def points(self) -> int:
        return len(self.model.points)

    def excess(self, v_pu: Floats, current_a: Complexes) -> Floats:
        """How far each row is past its limit, in tolerances. It is negative inside the limit."""
        return np.concatenate(
            [
                (v_pu - self.v_max_pu) / VOLTAGE_TOLERANCE_PU,
                (self.v_min_pu - v_pu) / VOLTAGE_TOLERANCE_PU,
                (np.abs(current_a) / self.model.limit_a - 1) / OVERLOAD_TOLERANCE,
            ]
        )

    def split(self, excess: Floats) -> tuple[Floats, Floats]:
        """The excess of each point, and of each branch."""
        high, low, branches = np.split(excess, [self.points, 2 * self.points])
        return np.maximum(high, low), branches

    def describe(self, row: int, excess: float) -> str:
        """Say that a row cannot be held, and what it reaches."""
        if row >= 2 * self.points:
            branch, phase = self.model.branches[row - 2 * self.points]
            limit_a = self.model.limit_a[row - 2 * self.points]
            reached_a = limit_a * (1 + excess * OVERLOAD_TOLERANCE)
            return (
                f"{branch} phase {phase} cannot stay below {limit_a:.4g} A."
                f" It reaches {reached_a:.4g} A."
            )
        side, limit, sign = (
            ("below", self.v_max_pu, 1) if row < self.points else ("above", self.v_min_pu, -1)
        )
        return (
            f"{self.model.points[row % self.points]} cannot stay {side} {limit:g} pu."
            f" It reaches {limit + sign * excess * VOLTAGE_TOLERANCE_PU:.4f} pu."
        )
