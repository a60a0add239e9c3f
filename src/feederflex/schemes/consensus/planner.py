"""Each home's problem as a quadratic program that is set up once a day and solved every round."""

import cvxpy as cp
import numpy as np

from feederflex.arrays import Floats, Ints
from feederflex.schemes.consensus.home import HomeData, HomeProgram
from feederflex.schemes.consensus.quadratic import Constraints, Quadratic
from feederflex.solving import map_arrays

# Added to what a home passes its limits by on its own, so that its problem keeps an interior.
_ROOM = 1e-4


class Planner:
    """The homes of one cohort, for one day. Everything is for one dwelling of each.

    A home first plans alone, and passes its limits only where it must. No later plan may pass them
    further, whatever the price: so a cap is never met at the cost of a comfort limit.
    """

    def __init__(self, data: HomeData, names: tuple[str, ...], solver: str) -> None:
        pairs: list[tuple[cp.Parameter, Floats]] = []

        def parameter(array: Floats) -> cp.Parameter:
            pairs.append((cp.Parameter((1, *array.shape[1:])), array))
            return pairs[-1][0]

        program = HomeProgram(map_arrays(parameter, data))
        cost = cp.Minimize(program.cost(np.ones(1)) + program.penalty)
        problem = cp.Problem(cost, list(program.constraints.values()))
        self._problems, costs, helds = [], [], []
        for home, name in enumerate(names):
            for item, array in pairs:
                item.save_value(array[home : home + 1].astype(float))
            # OSQP's form is the plain one, with equalities and inequalities apart.
            form = problem.get_problem_data(cp.OSQP, enforce_dpp=True)[0]
            starts = form["param_prob"].var_id_to_col
            at = {key: starts[v.id] + np.arange(v.size) for key, v in program.slacks.items()}
            limits, what = Constraints(*(form[key] for key in "AbFG")), f"the plan of home {name}"
            square, held = form["P"].diagonal(), np.full(len(form["q"]), np.nan)
            alone = Quadratic(limits, held, solver, what).solve(square, form["q"])
            for key, columns in at.items():
                held[columns] = np.maximum(alone[columns], 0) + _ROOM * (key != "cap")
            self._problems.append(Quadratic(limits, held, solver, what))
            costs.append((square, np.where(np.isnan(held), form["q"], 0)))
            helds.append(held)
        self.slacks = {key: np.array(helds)[:, columns] for key, columns in at.items()}
        self._square, self._linear = (np.array(part) for part in zip(*costs, strict=True))
        self._columns: dict[str, Ints] = {
            key: starts[variable.id] + np.arange(variable.size)
            for key, variable in (program.controls | {"p_kw": program.p_kw}).items()
        }
        self._x, self._constant = np.zeros_like(self._linear), data.stored_at_start[:, 0]

    def plan(self, price: Floats, rho: Floats, near_kw: Floats) -> Floats:
        """(32): each home's cost, plus `price @ p + rho / 2 * |p - near_kw|**2`. Returns `p`."""
        net, square, linear = self._columns["p_kw"], self._square.copy(), self._linear.copy()
        square[:, net] += rho[:, None]
        linear[:, net] += price - rho[:, None] * near_kw
        for home, problem in enumerate(self._problems):
            self._x[home] = problem.solve(square[home], linear[home])
        return self._x[:, net]

    def controls(self) -> dict[str, Floats]:
        return {key: self._x[:, at] for key, at in self._columns.items() if key != "p_kw"}

    def costs(self) -> tuple[Floats, Floats]:
        """Each home's discomfort, and its whole cost, over the step's hours."""
        discomfort = (self._square * self._x**2).sum(axis=1) / 2
        return discomfort, discomfort + (self._linear * self._x).sum(axis=1) + self._constant
