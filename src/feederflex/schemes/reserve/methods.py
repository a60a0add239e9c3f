"""Three ways to solve a coupled problem: centrally, by PCPM, and by ADMM.

The last two reach the sites through `ask` alone. Each keeps what it has learnt of a problem, so
that solving it again with more rows or a correction takes few rounds.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from feederflex.arrays import Floats, Ints
from feederflex.errors import SolverError
from feederflex.homes.device import Values
from feederflex.schemes.reserve import pieces
from feederflex.schemes.reserve.costs import rating_kw
from feederflex.schemes.reserve.coupling import Coupling
from feederflex.schemes.reserve.messages import Answer, Call
from feederflex.schemes.reserve.pieces import Piece
from feederflex.schemes.reserve.program import own_cost, site_program
from feederflex.schemes.reserve.settings import Reserve
from feederflex.schemes.reserve.sites import Sites, labels
from feederflex.solving import Program, map_arrays, solve_roughly, take

log = logging.getLogger(__name__)
Ask = Callable[[Call], Answer]
Round = tuple[Floats, float, Floats]
"""The effects that the operator would like, its cost for them, and the multipliers."""

_RHO = 0.49
"""PCPM converges below 1/2, once the norm of its matrix is scaled to 1."""
_RELAXATION = 1.7
"""ADMM converges below 2."""
_BALANCE = 6.0
"""Of the multipliers' steps against the sites'."""
_RIDGE = 0.003
_DISPATCH_FINER = 5
# In tolerances: how far the sites' plan may end past a row, and away from the operator's value.
_ROW_EXCESS, _ROW_GAP = 0.25, 2.0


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

    def __init__(self, call: Call, sites: Sites, many: bool = False) -> None:
        """With `many`, a problem over a long time is solved in `pieces`."""
        super().__init__(call)
        self._sites, self._many, study = sites, many, sites.study
        self._mean = study.roster.dwellings.mean()
        self._data = [(block, sites.data(block, call)) for block in sites.blocks if block.devices]
        self._solver = study.settings(Reserve).solver
        self._plans: list[Values] = [{} for _ in self._data]
        trajectories = len(labels(study, call.problem))
        self._fixed = np.zeros((len(call.homes), 2 * trajectories * call.steps))
        for block in sites.blocks:
            own = block.uncontrolled(trajectories, call.steps)
            self._fixed[block.cohort.rows] = own * block.cohort.dwellings[:, None]

    def solve(self, coupling: Coupling) -> Answer:
        start = np.pad(coupling.effects(self._fixed), (0, len(coupling.goal.floor)))
        cost = self._solve(self._cut(pieces.whole(coupling, start)))
        answer = self._sites.plan(self.call)
        self.objective = float(coupling.goal.cost @ start + cost + answer.cost.sum())
        return answer

    def mend(self, coupling: Coupling, give: float) -> Answer:
        """After a `solve`, plan again only the sites near rows that break by more than `give`."""
        start = np.pad(coupling.effects(self._fixed), (0, len(coupling.goal.floor)))
        power = (self._sites.plan(self.call).power - self._fixed).T
        parts = (pieces.mending(p, power, give) for p in self._cut(pieces.whole(coupling, start)))
        self._solve([part for part in parts if part is not None])
        return self._sites.plan(self.call)

    def _solve(self, parts: list[Piece]) -> float:
        """Give the sites their plans, and return the operator's cost."""
        what, programs = f"the {self.call.problem} problem", map(self._program, parts)
        solved, cost = solve_roughly(programs, self._solver, what, self._sites.study.shards), 0.0
        for piece, found in zip(parts, solved, strict=True):
            cost += self._mean * piece.goal.cost @ found["z"]
            for (number, name), values in _by_cohort(found):
                rows = self._data[number][0].cohort.rows
                width = self._fixed.shape[1] if name == "power" else self.call.steps
                kept = self._plans[number].setdefault(name, np.zeros((len(rows), width)))
                kept[np.ix_(np.isin(rows, piece.sites), self._entries(piece, width))] = values
        for (block, data), plan in zip(self._data, self._plans, strict=True):
            block.plans[self.call.problem] = plan | {"own": own_cost(data, plan)}
        return cost

    def _cut(self, whole: Piece) -> list[Piece]:
        if self._many and self.call.problem == "narrowed":
            return list(pieces.by_step(whole, self.call.steps))
        if self._many and self.call.problem in ("maximal", "economic"):
            size_kw = np.zeros(len(whole.sites))
            for block, data in self._data:
                each_kw = sum(rating_kw(device).max(axis=1) for device in data.devices)
                size_kw[block.cohort.rows] = each_kw * block.cohort.dwellings
            return list(pieces.by_group(whole, size_kw, self.call.steps))
        return [whole]

    def _entries(self, piece: Piece, width: int) -> Ints:
        """Of an array that is one or more runs of all steps."""
        return np.arange(width).reshape(-1, self.call.steps)[:, piece.steps].ravel()

    def _program(self, piece: Piece) -> Program:
        goal, count, (size, shared) = piece.goal, len(self.call.homes), piece.weights.shape
        z = cp.Variable(len(goal.cost))
        effects, cost = np.zeros(size + shared), goal.cost @ z
        constraints: dict[str, Any] = {}
        outputs: dict[str, Any] = {"z": z}
        entries = self._entries(piece, self._fixed.shape[1])
        for number, (block, data) in enumerate(self._data):
            if not (homes := np.isin(block.cohort.rows, piece.sites)).any():
                continue
            sizes = block.cohort.dwellings[homes] / self._mean
            data = map_arrays(lambda array: array[:, piece.steps], take(data, homes))
            program = site_program(data, sizes)
            columns = (entries[:, None] * count + block.cohort.rows[homes]).ravel()
            matrix = piece.matrix[:, columns] @ sp.diags_array(np.tile(sizes, len(entries)))
            effects = effects + matrix @ cp.vec(program.outputs["power"], order="F")
            cost = cost + program.cost
            constraints |= {f"{number}.{k}": value for k, value in program.constraints.items()}
            outputs |= {f"{number}/{k}": value for k, value in program.outputs.items()}
        own = z[:size]
        if shared:
            own = cp.hstack([own - piece.weights @ (sums := cp.Variable(shared)), sums])
        bounded = size + np.flatnonzero(np.isfinite(goal.floor))
        constraints["effects"] = own == effects
        constraints["goal"] = goal.rows @ z <= goal.bound / self._mean
        constraints["slack"] = z[bounded] >= goal.floor[bounded - size] / self._mean
        return Program(cost, constraints, outputs)


def _by_cohort(found: Values) -> Iterator[tuple[tuple[int, str], Floats]]:
    for key, values in found.items():
        if "/" in key:
            number, name = key.split("/", 1)
            yield (int(number), name), values


class Distributed(Method):
    """Rounds of prices and answers. Powers are scaled by site, and rows made orthonormal."""

    def __init__(self, call: Call, ask: Ask, settings: Reserve) -> None:
        super().__init__(call)
        self._ask, self._settings = ask, settings
        self._last: Answer | None = None
        self._multipliers: dict[Hashable, float] = {}

    @abstractmethod
    def _iterate(
        self, coupling: Coupling, metric: Any, pull: Floats, mu: Floats
    ) -> Iterator[Round]:
        """`metric` weighs the effects and `pull` each site's powers, for a step length of 1."""

    def solve(self, coupling: Coupling) -> Answer:
        goal, tolerance = coupling.goal, self._settings.tolerance
        if self.call.problem == "dispatch":  # Its cost is a small net sum, and its rounds cheap.
            tolerance /= _DISPATCH_FINER
        if self._last is None:
            size_kw = np.abs(self._answer(coupling.prices(goal.price)).power).max(axis=1)
            self._size_kw = np.maximum(size_kw, 0.3 * size_kw.mean() + 1e-6)
            self.rounds.append((np.nan, np.nan))
        power, size_kw = self._power, self._size_kw
        worth = _BALANCE * np.sqrt(np.mean(size_kw**2))
        metric = _inverse_gram(coupling.matrix @ sp.diags_array(np.tile(size_kw, power.shape[1])))
        known = zip(coupling.keys, goal.price, strict=True)
        mu = np.array([self._multipliers.get(key, price) for key, price in known])
        rounds = self._iterate(coupling, worth * metric, worth / (2 * size_kw**2), mu)
        heads = len(mu) - len(coupling.tolerances)
        room = goal.bound[len(goal.bound) - len(coupling.tolerances) :]
        for _ in range(self._settings.max_rounds):
            own, cost, mu = next(rounds)
            effects = coupling.effects(self._power)
            apart = np.abs(effects - own)
            over = effects[heads:] - np.maximum(own[heads:], room)
            by_row = np.maximum(over / _ROW_EXCESS, apart[heads:] / _ROW_GAP) / coupling.tolerances
            primal = max(
                10 * apart[:heads].max() / size_kw.sum(), tolerance * by_row.max(initial=0)
            )
            moved = 4 * np.sqrt(np.mean(((self._power - power) / size_kw[:, None]) ** 2))
            power = self._power
            self.rounds.append((primal, moved))
            if max(primal, moved) <= tolerance:
                break
        else:
            log.warning(
                "the %s problem did not reach reserve.tolerance in reserve.max_rounds (%d)",
                *(self.call.problem, self._settings.max_rounds),
            )
        self._multipliers = dict(zip(coupling.keys, mu, strict=True))
        answer = self._ask(self.call.model_copy(update={"action": "keep"}))
        self.objective = cost + answer.cost.sum()
        return answer

    @property
    def _power(self) -> Floats:
        assert self._last is not None
        return self._last.power

    def _answer(self, price: Floats, pull: Floats | None = None) -> Answer:
        self._last = self._ask(self.call.model_copy(update={"price": price, "pull": pull}))
        return self._last


class Pcpm(Distributed):
    """Algorithm 1."""

    def _iterate(
        self, coupling: Coupling, metric: Any, pull: Floats, mu: Floats
    ) -> Iterator[Round]:
        operator, step = _Proximal(coupling, metric / _RHO), _RHO * metric
        own = effects = coupling.effects(self._power)
        while True:
            nu = mu + step @ (effects - own)  # (21)
            own, cost = operator.solve(nu, own)  # (22)
            effects = coupling.effects(self._answer(coupling.prices(nu), pull / _RHO).power)  # (23)
            mu = mu + step @ (effects - own)  # (24)
            yield own, cost, mu


class Admm(Distributed):
    """Linearised ADMM, over-relaxed. The operator answers the sites' new powers, not their last."""

    def _iterate(
        self, coupling: Coupling, metric: Any, pull: Floats, mu: Floats
    ) -> Iterator[Round]:
        operator, centre = _Proximal(coupling, metric), self._power
        while True:
            # Sites are pulled toward their last answer. This price moves that to `centre`.
            price = coupling.prices(mu) - 2 * pull[:, None] * (centre - self._power)
            power = self._answer(price, pull).power
            ahead = coupling.effects(2 * power - centre)
            own, cost = operator.solve(mu, ahead)
            centre = centre + _RELAXATION * (power - centre)
            mu = mu + _RELAXATION * metric @ (ahead - own)
            yield own, cost, mu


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
