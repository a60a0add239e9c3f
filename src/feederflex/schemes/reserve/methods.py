"""Three ways to solve a coupled problem: centrally, by PCPM, and by column generation.

The last two reach the sites through `ask` alone. Each keeps what it has learnt of a problem, so
that solving it again with more rows or a correction takes few rounds.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any

import clarabel
import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from feederflex.arrays import Floats
from feederflex.errors import SolverError
from feederflex.schemes.reserve.coupling import Coupling
from feederflex.schemes.reserve.messages import Answer, Call
from feederflex.schemes.reserve.program import own_cost, site_program
from feederflex.schemes.reserve.settings import Reserve
from feederflex.schemes.reserve.sites import Sites, labels
from feederflex.solving import Program, solve

log = logging.getLogger(__name__)
Ask = Callable[[Call], Answer]

_RHO = 0.49
"""PCPM converges below 1/2, once the norm of its matrix is scaled to 1."""
_PCPM_BALANCE = 4.0
_RIDGE = 0.01
_ROW_RESIDUAL = 0.1
_SMOOTHING = 0.6


class Method(ABC):
    """One problem, which `call` names."""

    def __init__(self, call: Call) -> None:
        self.call = call
        self.rounds: list[tuple[float, float]] = []
        """The primal and the dual residual of each round so far."""
        self.objective = np.nan
        """At the last solution, in the coupling's units."""

    @abstractmethod
    def solve(self, coupling: Coupling) -> Answer:
        """The sites' plan, which they also keep."""


class Central(Method):
    """One program of all sites. Its powers and costs are those of a site of the mean size."""

    def __init__(self, call: Call, sites: Sites) -> None:
        super().__init__(call)
        self._sites, study = sites, sites.study
        self._mean = study.roster.dwellings.mean()
        self._data = [(block, sites.data(block, call)) for block in sites.blocks if block.devices]
        self._programs = [
            site_program(data, block.cohort.dwellings / self._mean) for block, data in self._data
        ]
        self._solver = study.settings(Reserve).solver

    def solve(self, coupling: Coupling) -> Answer:
        sites, goal, count = self._sites, coupling.goal, len(self.call.homes)
        trajectories = len(labels(sites.study, self.call.problem))
        fixed = np.zeros((count, coupling.matrix.shape[1] // count))
        for block in sites.blocks:
            own = block.uncontrolled(trajectories, self.call.steps)
            fixed[block.cohort.rows] = own * block.cohort.dwellings[:, None]
        offset = coupling.effects(fixed)
        size = len(offset)
        start = np.concatenate([offset, np.zeros(len(goal.floor))])
        z = cp.Variable(len(goal.cost))
        effects, cost = np.zeros(size), goal.cost @ z
        constraints: dict[str, Any] = {}
        outputs: dict[str, Any] = {"z": z}
        matrix = sp.csc_array(coupling.matrix)
        for number, program in enumerate(self._programs):
            cohort, power = self._data[number][0].cohort, program.outputs["power"]
            columns = (np.arange(power.shape[1])[:, None] * count + cohort.rows).ravel()
            sizes = sp.diags_array(np.tile(cohort.dwellings / self._mean, power.shape[1]))
            effects = effects + (matrix[:, columns] @ sizes) @ cp.vec(power, order="F")
            cost = cost + program.cost
            constraints |= {f"{number}.{k}": value for k, value in program.constraints.items()}
            outputs |= {f"{number}/{k}": value for k, value in program.outputs.items()}
        bounded = size + np.flatnonzero(np.isfinite(goal.floor))
        constraints["effects"] = z[:size] == effects
        constraints["goal"] = goal.rows @ z <= (goal.bound - goal.rows @ start) / self._mean
        constraints["slack"] = z[bounded] >= goal.floor[bounded - size] / self._mean
        what = f"the {self.call.problem} problem"
        found = solve(Program(cost, constraints, outputs), self._solver, what, rough=True)
        for number, (block, data) in enumerate(self._data):
            plan = {name: found[f"{number}/{name}"] for name in self._programs[number].outputs}
            block.plans[self.call.problem] = plan | {"own": own_cost(data, plan)}
        answer = sites.plan(self.call)
        self.objective = float(goal.cost @ (start + self._mean * found["z"]) + answer.cost.sum())
        return answer


class Distributed(Method):
    def __init__(self, call: Call, ask: Ask, settings: Reserve) -> None:
        super().__init__(call)
        self._ask, self._settings, self._count = ask, settings, len(call.homes)

    def _answer(self, coupling: Coupling, prices: Floats, pull: Floats | None = None) -> Answer:
        update = {"action": "answer", "price": coupling.prices(prices, self._count), "pull": pull}
        return self._ask(self.call.model_copy(update=update))

    def _keep(self, weights: Floats, converged: bool) -> Answer:
        if not converged:
            log.warning(
                "the %s problem did not reach reserve.tolerance in reserve.max_rounds (%d) of %s",
                *(self.call.problem, self._settings.max_rounds, self._settings.method),
            )
        return self._ask(self.call.model_copy(update={"action": "keep", "weights": weights}))


class Pcpm(Distributed):
    """Algorithm 1, with each site's powers scaled by their size, and the rows made orthonormal."""

    _last: Answer | None = None
    _multipliers: dict[Hashable, float]

    def solve(self, coupling: Coupling) -> Answer:
        goal, matrix = coupling.goal, coupling.matrix
        if self._last is None:
            self._last, self._multipliers = self._answer(coupling, goal.price), {}
            self.rounds.append((np.nan, np.nan))
            size_kw = np.abs(self._last.power).max(axis=1)
            self._size_kw = np.maximum(size_kw, 0.3 * size_kw.mean() + 1e-6)
        power, size_kw = self._last.power, self._size_kw
        metric = _inverse_gram(matrix @ sp.diags_array(np.tile(size_kw, power.shape[1])))
        worth = _PCPM_BALANCE * np.sqrt(np.mean(size_kw**2))
        step, pull = worth * _RHO * metric, worth / (2 * _RHO * size_kw**2)
        operator = _Proximal(coupling, worth / _RHO * metric)
        known = zip(coupling.keys, goal.price, strict=True)
        mu = np.array([self._multipliers.get(key, price) for key, price in known])
        own = effects = coupling.effects(power)
        tolerance = self._settings.tolerance
        heads = np.full(len(mu) - len(coupling.tolerances), 0.1 * tolerance * size_kw.sum())
        allowed = np.concatenate([heads, _ROW_RESIDUAL * coupling.tolerances])
        for _ in range(self._settings.max_rounds):
            nu = mu + step @ (effects - own)  # (21)
            own, cost = operator.solve(nu, own)  # (22)
            self._last = answer = self._answer(coupling, nu, pull)  # (23)
            effects = coupling.effects(answer.power)
            mu = mu + step @ (effects - own)  # (24)
            moved = np.sqrt(np.mean(((answer.power - power) / size_kw[:, None]) ** 2))
            primal, power = np.abs((effects - own) / allowed).max(), answer.power
            self.rounds.append((primal * tolerance, moved))
            if converged := bool(primal <= 1 and moved <= tolerance / 4):
                break
        self._multipliers = dict(zip(coupling.keys, mu, strict=True))
        self.objective = cost + answer.cost.sum()
        return self._keep(np.ones((self._count, 1)), converged)


def _inverse_gram(matrix: Any) -> Any:
    """`M.T @ M` for the `M` that makes the rows nearly orthonormal, with a norm of at most 1.

    Neighbouring points have almost the same row, and unscaled multipliers take thousands of rounds
    to tell them apart. Steps and trajectories share no row, so each is a small block.
    """
    gram = sp.csr_array(matrix @ matrix.T)
    gram = gram + sp.diags_array(_RIDGE * gram.diagonal() + 1e-9)
    count, block = connected_components(gram, directed=False)
    members = [np.flatnonzero(block == number) for number in range(count)]
    inverses = [np.linalg.inv(gram[rows][:, rows].toarray()) for rows in members]
    back = np.argsort(np.concatenate(members))
    return sp.csr_array(sp.block_diag(inverses))[back][:, back]


class _Proximal:
    """(22): the operator's own problem, which is the same in every round but for its slope."""

    def __init__(self, coupling: Coupling, metric: Any) -> None:
        goal, size = coupling.goal, len(coupling.offset)
        bounded = size + np.flatnonzero(np.isfinite(goal.floor))
        self._goal, self._square = goal, sp.csc_array(sp.triu(metric))
        self._square.resize((len(goal.cost), len(goal.cost)))
        self._rows = sp.vstack(
            [goal.rows, -sp.eye_array(len(goal.cost), format="csr")[bounded]], format="csc"
        )
        self._bound = np.concatenate([goal.bound, -goal.floor[bounded - size]])
        self._options = clarabel.DefaultSettings()
        self._options.verbose, self._options.max_threads = False, 1

    def solve(self, nu: Floats, last: Floats) -> tuple[Floats, float]:
        """The effects that it would like, and its cost for them."""
        start = np.pad(last, (0, len(self._goal.floor)))
        slope = self._goal.cost - np.pad(nu, (0, len(self._goal.floor)))
        cones = [clarabel.NonnegativeConeT(len(self._bound))]
        problem = self._square, slope, self._rows, self._bound - self._rows @ start, cones
        found = clarabel.DefaultSolver(*problem, self._options).solve()
        if str(found.status) not in ("Solved", "AlmostSolved"):
            raise SolverError(f"the operator's problem (22) has no solution: {found.status}")
        z = start + found.x
        return z[: len(last)], float(self._goal.cost @ z)


class Columns(Distributed):
    """Dantzig-Wolfe: sites answer prices, and the operator mixes each site's answers so far.

    Any mix is a plan that the site can follow. Each round also bounds the optimum from below, so
    the distance to it is known.
    """

    def __init__(self, call: Call, ask: Ask, settings: Reserve) -> None:
        super().__init__(call, ask, settings)
        self._answers: list[Answer] = []

    def solve(self, coupling: Coupling) -> Answer:
        goal, size = coupling.goal, len(coupling.offset)
        if not self._answers:
            self._answers.append(self._answer(coupling, goal.price))
            self.rounds.append((0.0, np.nan))
        master = _Master(coupling, self._count)
        for answer in self._answers:
            master.add(answer)
        best, centre, weight = -np.inf, None, _SMOOTHING
        # The gap is relative to what the sites can change, without the feeder's own load.
        idle = goal.price @ coupling.offset
        floor = 1e-2 * np.abs(self._answers[0].power).sum() + 1e-6
        self.objective, duals, weights = master.solve()
        for _ in range(self._settings.max_rounds):
            # Prices swing less if they stay near those that gave the best bound.
            tried = duals if centre is None else weight * centre + (1 - weight) * duals
            prices = goal.cost[:size] + goal.rows[:, :size].T @ tried
            self._answers.append(answer := self._answer(coupling, prices))
            effects = coupling.effects(answer.power)
            bound = answer.cost.sum() + prices @ effects - tried @ goal.bound
            if bound > best:
                best, centre = bound, tried
            master.add(answer)
            self.objective, duals, weights = master.solve()
            gap = max(self.objective - best, 0) / max(abs(self.objective - idle), floor)
            self.rounds.append((0.0, float(gap)))
            if converged := bool(gap <= self._settings.tolerance):
                break
        return self._keep(weights, converged)


class _Master:
    """The best mix of each site's answers. HiGHS starts each solve from the last basis."""

    def __init__(self, coupling: Coupling, sites: int) -> None:
        goal, size = coupling.goal, len(coupling.offset)
        self._coupling, self._sites = coupling, sites
        self._rows, self._cost = goal.rows[:, :size], goal.cost[:size]
        self._highs = highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 1)
        upper = np.concatenate([goal.bound - self._rows @ coupling.offset, np.ones(sites)])
        lower = np.concatenate([np.full(len(goal.bound), -np.inf), np.ones(sites)])
        none = np.zeros(0, np.int32)
        highs.addRows(len(upper), lower, upper, 0, none, none, np.zeros(0))
        self._columns(goal.cost[size:], goal.floor, goal.rows[:, size:])

    def add(self, answer: Answer) -> None:
        flat = answer.power.T.ravel()
        by_site = (flat, np.arange(len(flat)) % self._sites, np.arange(len(flat) + 1))
        effects = self._coupling.matrix @ sp.csr_array(by_site)
        entries = sp.vstack([self._rows @ effects, sp.eye_array(self._sites)])
        self._columns(answer.cost + effects.T @ self._cost, np.zeros(self._sites), entries)

    def solve(self) -> tuple[float, Floats, Floats]:
        """The optimum, the price of each row of the goal, and the (site, answer) weights."""
        highs, goal = self._highs, self._coupling.goal
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"the mix of the sites' answers has no solution: {status.name}")
        found = highs.getSolution()
        weights = np.maximum(found.col_value[len(goal.floor) :], 0).reshape(-1, self._sites).T
        return (
            float(highs.getObjectiveValue() + self._cost @ self._coupling.offset),
            -np.array(found.row_dual[: len(goal.bound)]),
            weights / weights.sum(axis=1, keepdims=True),
        )

    def _columns(self, cost: Any, floor: Any, entries: Any) -> None:
        entries, ceiling = sp.csc_array(entries), np.full(len(cost), np.inf)
        parts = entries.indptr[:-1].astype(np.int32), entries.indices.astype(np.int32), entries.data
        self._highs.addCols(len(cost), cost, floor, ceiling, entries.nnz, *parts)
