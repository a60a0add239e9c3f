"""A small quadratic program that is set up once, and solved again for each new cost."""

import logging
from dataclasses import dataclass
from typing import Any

import clarabel
import ecos
import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Floats
from feederflex.errors import SolverError

log = logging.getLogger(__name__)
_TOLERANCE, _STALLED_TOLERANCE = 1e-8, 1e-5
_SAME_BOUNDS = 1e-9


@dataclass(frozen=True)
class Constraints:
    """`equal @ x == to` and `rows @ x <= most`."""

    equal: Any
    to: Floats
    rows: Any
    most: Floats


class Quadratic:
    """Minimises `square @ x**2 / 2 + linear @ x`, with `x` at `held` wherever that is not NaN."""

    def __init__(self, limits: Constraints, held: Floats, solver: str, what: str) -> None:
        self._solver, self._what = solver, what
        low, high, _ = _bounds(limits.rows, limits.most)
        # A variable with no room, such as PV at night, would leave the problem no interior.
        held = np.where(np.isnan(held) & (high - low < _SAME_BOUNDS), high, held)
        self._free, self._held = np.isnan(held), np.nan_to_num(held)
        equal, to = _without(limits.equal, limits.to, held)
        rows, most = _without(limits.rows, limits.most, held)
        low, high, general = _bounds(rows, most)
        unit, above, below = sp.eye(len(low), format="csr"), np.isfinite(high), np.isfinite(low)
        self._matrix = sp.vstack([equal, rows[general], unit[above], -unit[below]], format="csc")
        self._sides = np.concatenate([to, most[general], high[above], -low[below]])
        self._equalities = len(to)
        self._kept: Any = None

    def solve(self, square: Floats, linear: Floats) -> Floats:
        """If the chosen solver fails, the other one is tried and a warning is logged."""
        square, linear, x = square[self._free], linear[self._free], self._held.copy()
        tries = {"clarabel": self._clarabel, "ecos": self._ecos}
        failures: list[str] = []
        for name in sorted(tries, key=lambda name: name != self._solver):
            found = tries[name](square, linear)
            if not isinstance(found, str):
                if failures:
                    log.warning("%s: %s; %s solved it", self._what, failures[0], name)
                x[self._free] = found
                return x
            failures.append(f"{name} reports {found}")
        raise SolverError(f"{self._what} has no solution: {', '.join(failures)}")

    def _clarabel(self, square: Floats, linear: Floats) -> Floats | str:
        """Refining each linear solve doubles the time, and is seldom needed."""
        if self._kept is None:
            self._kept = self._new_clarabel(square, linear, refine=False)
        else:
            self._kept.update(P=square, q=linear)
        if str((found := self._kept.solve()).status) != "Solved":
            found = self._new_clarabel(square, linear, refine=True).solve()
        status = str(found.status)
        return np.array(found.x) if status in ("Solved", "AlmostSolved") else status

    def _new_clarabel(self, square: Floats, linear: Floats, refine: bool) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.presolve_enable, settings.max_threads = False, False, 1
        settings.direct_solve_method, settings.iterative_refinement_enable = "qdldl", refine
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE
        settings.reduced_tol_feas = _STALLED_TOLERANCE
        index = np.arange(len(square) + 1)  # Zeros are stored, so that the pattern never changes.
        diagonal = sp.csc_matrix((square, index[:-1], index), shape=(len(square),) * 2)
        cones = [
            clarabel.ZeroConeT(self._equalities),
            clarabel.NonnegativeConeT(len(self._sides) - self._equalities),
        ]
        return clarabel.DefaultSolver(diagonal, linear, self._matrix, self._sides, cones, settings)

    def _ecos(self, square: Floats, linear: Floats) -> Floats | str:
        """ECOS has no squares. Each is completed, and a cone of its own bounds it from above."""
        at, split = np.flatnonzero(square), self._equalities
        count, roots = len(at), np.sqrt(2 * square[at])
        centre = np.clip(-linear[at] / square[at], -10, 10)
        cost = np.concatenate([linear, np.ones(count)])
        cost[at] += square[at] * centre
        # Each cone is `t + 1 >= |(t - 1, root * (x - centre))|`.
        extra = len(linear) + np.arange(count)
        columns = np.column_stack([extra, extra, at]).ravel()
        one = np.ones(count)
        entries = -np.column_stack([one, one, roots]).ravel()
        cones = sp.csc_matrix((entries, (np.arange(3 * count), columns)), (3 * count, len(cost)))
        padded = sp.hstack([self._matrix, sp.csc_matrix((len(self._sides), count))], format="csr")
        found = ecos.solve(
            cost,
            sp.csc_matrix(sp.vstack([padded[split:], cones])),
            np.append(self._sides[split:], np.column_stack([one, -one, -roots * centre])),
            {"l": len(self._sides) - split, "q": [3] * count},
            sp.csc_matrix(padded[:split]),
            self._sides[:split],
            verbose=False,
            max_iters=200,
            **dict.fromkeys(("feastol", "abstol", "reltol"), _TOLERANCE),
            **dict.fromkeys(("feastol_inacc", "abstol_inacc", "reltol_inacc"), _STALLED_TOLERANCE),
        )
        solved = found["info"]["exitFlag"] in (0, 10)
        return found["x"][: len(linear)] if solved else found["info"]["infostring"]


def _without(matrix: Any, sides: Floats, held: Floats) -> tuple[Any, Floats]:
    """The rows that are left when the held variables move to the right-hand side."""
    rest = sp.csr_matrix(sp.csc_matrix(matrix)[:, np.isnan(held)])
    rest.eliminate_zeros()
    used = np.diff(rest.indptr) > 0
    return rest[used], (sides - matrix @ np.nan_to_num(held))[used]


def _bounds(rows: Any, most: Floats) -> tuple[Floats, Floats, Any]:
    """The tightest bounds that rows with one entry set, and which rows have more entries."""
    rows = sp.csr_matrix(rows, copy=True)
    rows.eliminate_zeros()
    entries = np.diff(rows.indptr)
    single = rows[entries == 1]
    bound, upper = most[entries == 1] / single.data, single.data > 0
    low, high = np.full(rows.shape[1], -np.inf), np.full(rows.shape[1], np.inf)
    np.minimum.at(high, single.indices[upper], bound[upper])
    np.maximum.at(low, single.indices[~upper], bound[~upper])
    return low, high, entries > 1
