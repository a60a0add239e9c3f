"""One linear step toward a dispatch that holds the limits, from one that does not."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

from feederflex.arrays import Floats, Ints
from feederflex.schemes.common.box import Box
from feederflex.schemes.common.rows import Rows
from feederflex.solving import Program, solve

_WORSE_COST = 100.0
_DESCENTS = 60


@dataclass(frozen=True)
class Relief:
    """Each row should reach its `goal`, and above all not pass its `ceiling`.

    Both methods take a point of `offer` and its rows' values, and return a better point.
    """

    rows: Rows
    offer: Box
    preferred: Floats
    goal: Floats
    ceiling: Floats

    def by_solver(self, point: Floats, values: Floats, picked: Ints, solver: str) -> Floats:
        """The least excess in some rows, and then the least move from `preferred`."""
        offer, preferred = self.offer, self.preferred
        scale = np.maximum(offer.width, 1e-6)
        move, over, worse = (cp.Variable(len(each)) for each in (point, picked, picked))
        slopes = self.rows.matrix(picked, offer, sparse=True)
        reached = values[picked] + slopes @ (preferred + cp.multiply(scale, move) - point)
        constraints = {
            "offer_low": move >= (offer.low - preferred) / scale,
            "offer_high": move <= (offer.high - preferred) / scale,
            "limit": reached <= self.goal[picked] + over,
            "no_worse": reached <= self.ceiling[picked] + worse,
            "over": over >= 0,
            "worse": worse >= 0,
        }
        effort = 0.1 * cp.sum_squares(cp.multiply(np.sqrt(scale / scale.sum()), move))
        program = Program(cp.sum(over + _WORSE_COST * worse) + effort, constraints, {"move": move})
        moved = solve(program, solver, "the search for a dispatch inside the limits")["move"]
        return offer.clip(preferred + scale * moved)

    def by_descent(self, point: Floats, values: Floats) -> Floats:
        """Descend the squared excess of all rows at once, which needs no matrix of them."""
        offer = self.offer

        def cost(trial: Floats) -> tuple[float, Floats]:
            reached = values + self.rows.change(offer.kva(trial - point))
            over, worse = (np.maximum(reached - level, 0) for level in (self.goal, self.ceiling))
            slope = self.rows.blended(sp.csr_array((over + _WORSE_COST * worse)[None]), offer)
            return (over @ over + _WORSE_COST * worse @ worse) / 2, slope.toarray()[0]

        bounds, options = Bounds(offer.low, offer.high), {"maxfun": _DESCENTS}
        return minimize(cost, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
