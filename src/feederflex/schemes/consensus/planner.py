"""Each home's problem as a quadratic program that is set up once a day and solved every round."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import piqp
import scipy.sparse as sp

from feederflex.arrays import Floats, Ints
from feederflex.errors import SolverError
from feederflex.schemes.consensus.home import HomeData, HomeProgram
from feederflex.solving import map_arrays

# Added to what a home passes its limits by on its own, so that its problem keeps an interior.
_ROOM = 1e-4
# Each try: the absolute tolerance, and whether to refine every linear solve.
_TRIES = ((1e-7, False), (1e-7, True), (1e-5, True))


@dataclass(frozen=True)
class _Quadratic:
    """Minimise `square @ x**2 / 2 + linear @ x`, with `equal @ x == to` and `rows @ x <= most`."""

    square: Floats
    linear: Floats
    equal: Any
    to: Floats
    rows: Any
    most: Floats

    def without(self, held: Floats) -> "_Quadratic":
        """The problem in the variables for which `held` is NaN."""
        free, values = np.isnan(held), np.nan_to_num(held)
        equal, rows = self.equal[:, free], self.rows[:, free]
        to, most = self.to - self.equal @ values, self.most - self.rows @ values
        return _Quadratic(self.square[free], self.linear[free], equal, to, rows, most)

    def solver(self) -> Any:
        """Rows with one entry become bounds, which cost PIQP next to nothing."""
        rows = sp.csr_matrix(self.rows)
        rows.eliminate_zeros()
        entries = np.diff(rows.indptr)
        single = rows[entries == 1]
        bound, upper = self.most[entries == 1] / single.data, single.data > 0
        low, high = np.full(len(self.linear), -np.inf), np.full(len(self.linear), np.inf)
        np.minimum.at(high, single.indices[upper], bound[upper])
        np.maximum.at(low, single.indices[~upper], bound[~upper])
        most, solver = self.most[entries > 1], piqp.SparseSolver()
        general = rows[entries > 1].tocsc(), np.full(len(most), -np.inf), most
        equal = sp.csc_matrix(self.equal), self.to
        solver.setup(_diagonal(self.square), self.linear, *equal, *general, low, high)
        return solver


class Planner:
    """The homes of one cohort, for one day. Everything is for one dwelling of each.

    A home first plans alone, and passes its limits only where it must. No later plan may pass them
    further, whatever the price: so a cap is never met at the cost of a comfort limit.
    """

    def __init__(self, data: HomeData, names: tuple[str, ...]) -> None:
        self._names, self._steps = names, data.price_per_kwh.shape[1]
        pairs = []

        def parameter(array: Floats) -> Any:
            pairs.append((cp.Parameter((1, *array.shape[1:])), array))
            return pairs[-1][0]

        program = HomeProgram(map_arrays(parameter, data))
        cost = cp.Minimize(program.cost(np.ones(1)) + program.penalty)
        problem = cp.Problem(cost, list(program.constraints.values()))
        self._solvers, self._costs = [], []
        slacks: list[dict[str, Floats]] = []
        for home, name in enumerate(names):
            for item, array in pairs:
                item.save_value(array[home : home + 1].astype(float))
            form = problem.get_problem_data(cp.PIQP, enforce_dpp=True)[0]
            starts = form["param_prob"].var_id_to_col
            matrices = (form[key] for key in ("q", "A", "b", "F", "G"))
            whole = _Quadratic(form["P"].diagonal(), *matrices)
            alone, held = _solve(whole.solver(), name), np.full(len(whole.linear), np.nan)
            slacks.append({})
            for key, slack in program.slacks.items():
                columns = starts[slack.id] + np.arange(slack.size)
                held[columns] = slacks[-1][key] = np.maximum(alone[columns], 0) + _ROOM * (
                    key != "cap"
                )
            firm = whole.without(held)
            self._solvers.append(firm.solver())
            self._costs.append((firm.square, firm.linear))
        self.slacks = {key: np.array([own[key] for own in slacks]) for key in program.slacks}
        place = np.cumsum(np.isnan(held)) - 1
        self._columns: dict[str, Ints] = {
            key: place[starts[variable.id] + np.arange(self._steps)]
            for key, variable in (program.controls | {"p_kw": program.p_kw}).items()
        }
        self._rho: Floats = np.zeros(len(names))
        self._x = np.zeros((len(names), len(firm.linear)))

    def plan(self, price: Floats, rho: Floats, near_kw: Floats) -> Floats:
        """(32): each home's cost, plus `price @ p + rho / 2 * |p - near_kw|**2`. Returns `p`."""
        net = self._columns["p_kw"]
        for home, (solver, (square, linear)) in enumerate(
            zip(self._solvers, self._costs, strict=True)
        ):
            linear = linear.copy()
            linear[net] += price[home] - rho[home] * near_kw[home]
            if rho[home] == self._rho[home]:
                solver.update(c=linear)
            else:
                square = square.copy()
                square[net] += rho[home]
                solver.update(P=_diagonal(square), c=linear)
            self._x[home] = _solve(solver, self._names[home])
        self._rho = rho.copy()
        return self._x[:, net]

    def controls(self) -> dict[str, Floats]:
        return {key: self._x[:, at] for key, at in self._columns.items() if key != "p_kw"}

    def costs(self) -> tuple[Floats, Floats]:
        """Each home's discomfort, and its whole cost, over the step's hours."""
        square, linear = (np.array(part) for part in zip(*self._costs, strict=True))
        discomfort = (square * self._x**2).sum(axis=1) / 2
        return discomfort, discomfort + (linear * self._x).sum(axis=1)


def _diagonal(values: Floats) -> Any:
    """With its zeros stored, so that its pattern never changes."""
    index = np.arange(len(values) + 1)
    return sp.csc_matrix((values, index[:-1], index), shape=(len(values),) * 2)


def _solve(solver: Any, home: str) -> Floats:
    settings = solver.settings
    for tolerance, refine in _TRIES:
        settings.eps_abs = settings.eps_duality_gap_abs = tolerance
        settings.eps_rel = settings.eps_duality_gap_rel = tolerance / 10
        settings.iterative_refinement_always_enabled = refine
        if (status := solver.solve()) == piqp.PIQP_SOLVED:
            return np.array(solver.result.x)
    raise SolverError(f"the plan of home {home} has no solution: PIQP reports {status.name}")
