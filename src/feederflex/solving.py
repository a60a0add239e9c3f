"""Solve cvxpy problems: one at a time, or the same small problem for many homes."""

import contextlib
import dataclasses
import logging
import warnings
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import clarabel
import cvxpy as cp
import ecos
import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Floats
from feederflex.errors import SolverError

log = logging.getLogger(__name__)
Data = TypeVar("Data")

_OTHER = {"ecos": "clarabel", "clarabel": "ecos"}
_ECOS = {"feastol": 1e-7, "abstol": 1e-6, "reltol": 1e-6, "max_iters": 200}
# A solver that stalls short of its tolerance still counts if it has reached this one.
_ECOS |= {"feastol_inacc": 1e-5, "abstol_inacc": 5e-5, "reltol_inacc": 5e-5}
_CLARABEL = {"tol_feas": 1e-7, "tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7}
_CLARABEL |= {"reduced_tol_feas": 1e-5, "max_threads": 1}
# Programs in kW for a dwelling are well scaled, and Clarabel's own scaling costs them iterations.
_ROUGH = {"tol_gap_rel": 1e-5, "iterative_refinement_enable": False, "equilibrate_enable": False}
_OPTIONS: dict[str, dict[str, Any]] = {"ecos": _ECOS, "clarabel": _CLARABEL}


@dataclasses.dataclass(frozen=True)
class Program:
    """A minimisation, its named constraints, and the plain variables that are its answer."""

    cost: Any
    constraints: Mapping[str, Any]
    outputs: Mapping[str, Any]

    def problem(self) -> Any:
        return cp.Problem(cp.Minimize(self.cost), list(self.constraints.values()))


def solve(program: Program, solver: str, what: str, rough: bool = False) -> dict[str, Floats]:
    """The outputs of `program` at its optimum, and the optimum itself as `cost`.

    If `solver` fails, the other one is tried and a warning is logged, which reaches the results.
    With `rough`, Clarabel first tries for five digits of the optimum, in about half the time.
    """
    if rough:
        return next(solve_roughly([program], solver, what))
    problem = program.problem()
    statuses: list[str] = []
    for name in (solver, _OTHER[solver]):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=name.upper(), **_OPTIONS[name])
            status = problem.status
        except cp.SolverError:
            status = "numerical trouble"
        if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            if statuses:
                log.warning("%s: %s; %s solved it", what, statuses[0], name)
            return _answer(program, problem)
        statuses.append(f"{name} reports {status}")
    raise SolverError(f"{what} has no solution: {', '.join(statuses)}")


def solve_roughly(
    programs: Iterable[Program], solver: str, what: str, threads: int = 1
) -> Iterator[dict[str, Floats]]:
    """As `solve` with `rough`, for each program in turn. Few are held in memory at a time.

    Only Clarabel runs in the threads. It lets go of the interpreter's lock, and cvxpy has globals.
    """
    if solver != "clarabel":
        yield from (solve(program, solver, what) for program in programs)
        return

    def finish(program: Program, problem: Any, job: Any, *way_back: Any) -> dict[str, Floats]:
        with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.unpack_results(job.result(), *way_back)
        solved = problem.status == cp.OPTIMAL
        return _answer(program, problem) if solved else solve(program, solver, what)

    waiting: deque[tuple[Any, ...]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for program in programs:
            problem, options = program.problem(), _CLARABEL | _ROUGH
            data, chain, inverse = problem.get_problem_data("CLARABEL", solver_opts=options)
            job = pool.submit(chain.solver.solve_via_data, data, False, False, options)
            waiting.append((program, problem, job, chain, inverse))
            if len(waiting) > threads:
                yield finish(*waiting.popleft())
        while waiting:
            yield finish(*waiting.popleft())


def _answer(program: Program, solved: Any) -> dict[str, Floats]:
    answer = {key: np.asarray(value.value) for key, value in program.outputs.items()}
    return answer | {"cost": np.asarray(solved.value)}


def solve_each(
    build: Callable[[Data], Program], data: Data, solver: str, what: str, names: Sequence[str]
) -> dict[str, Floats]:
    """Solve `build` for each home on its own, and stack the outputs and `cost` by home.

    `data` is any nest of dataclasses, tuples and dicts. Its arrays have a row for each home in
    `names`. `build` is called once for each shape of data, with one-row cvxpy parameters in place
    of the arrays, so it must be DPP: it may not multiply two of them. No home's answer depends on
    which homes are solved with it, which keeps results the same for any number of shards.
    """
    arrays: list[Floats] = []

    def collect(array: Floats) -> Hashable:
        arrays.append(array)
        return array.shape[1:]

    key = (build, solver, repr(map_arrays(collect, data)))
    if key not in _COMPILED:
        _COMPILED[key] = _Compiled(build, data, solver)
    compiled = _COMPILED[key]
    rows = [array.reshape(len(names), -1, order="F") for array in arrays]
    values = np.hstack([*rows, np.ones((len(names), 1))])
    answers = []
    for index, name in enumerate(names):
        answer = compiled.solve(values[index])
        if answer is None:
            label = f"{what} of home {name}"
            log.warning("%s: %s failed; trying %s", label, solver, _OTHER[solver])
            answer = solve(build(take(data, [index])), _OTHER[solver], label)
        answers.append(answer)
    return {key: np.concatenate([np.atleast_1d(a[key]) for a in answers]) for key in answers[0]}


def map_arrays(function: Callable[[Floats], Any], data: Any) -> Any:
    """A copy of a nest of dataclasses, tuples and dicts, with `function` applied to each array."""
    if isinstance(data, np.ndarray):
        return function(data)
    if isinstance(data, tuple):
        return tuple(map_arrays(function, item) for item in data)
    if isinstance(data, dict):
        return {key: map_arrays(function, item) for key, item in data.items()}
    if dataclasses.is_dataclass(data) and not isinstance(data, type):
        names = [field.name for field in dataclasses.fields(data)]
        return type(data)(**{name: map_arrays(function, getattr(data, name)) for name in names})
    return data


def take(data: Data, homes: Any) -> Data:
    """The rows of `data` for some homes."""
    return map_arrays(lambda array: array[homes], data)


class _Compiled:
    """cvxpy's affine map from parameters to a solver's matrices, applied without its overhead."""

    def __init__(self, build: Callable[[Any], Program], data: Any, solver: str) -> None:
        parameters: list[Any] = []

        def parameter(array: Floats) -> Any:
            parameters.append(cp.Parameter((1, *array.shape[1:]), value=array[:1].astype(float)))
            return parameters[-1]

        program = build(map_arrays(parameter, data))
        cone = program.problem().get_problem_data(solver.upper(), enforce_dpp=True)[0]["param_prob"]
        # Where each of cvxpy's parameter entries stands in a row of ours. The last is a constant.
        self._order = np.full(cone.total_param_size + 1, -1)
        start = 0
        for item in parameters:
            if item.id in cone.param_id_to_col:
                column = cone.param_id_to_col[item.id]
                self._order[column : column + item.size] = np.arange(start, start + item.size)
            start += item.size
        self._outputs = {
            name: (cone.var_id_to_col[variable.id], variable.size, variable.shape)
            for name, variable in program.outputs.items()
        }
        self._solver, self._dims, self._size = solver, cone.cone_dims, cone.x.size
        self._linear = sp.csr_array(cone.q)
        height, tensor = cone.constr_size, sp.csr_array(cone.A)
        self._offset = tensor[height * self._size :]
        split = self._dims.zero if solver == "ecos" else 0
        self._equal = _Matrix(-tensor, height, self._size, range(split))
        self._cones = _Matrix(-tensor, height, self._size, range(split, height))
        square = sp.csr_array((self._size**2, len(self._order)) if cone.P is None else cone.P)
        self._square = _Matrix(square, self._size, self._size, range(self._size), upper=True)

    def solve(self, values: Floats) -> dict[str, Floats] | None:
        values = values[self._order]
        linear, offset, dims = self._linear @ values, self._offset @ values, self._dims
        if self._solver == "ecos":
            equal = (self._equal.at(values), offset[: dims.zero]) if dims.zero else ()
            sizes = {"l": dims.nonneg, "q": list(dims.soc)}
            cones = self._cones.at(values), offset[dims.zero :], sizes
            found = ecos.solve(linear[:-1], *cones, *equal, verbose=False, **_ECOS)
            solved = found["info"]["exitFlag"] in (0, 10)
            x, cost = found["x"], found["info"]["pcost"]
        else:
            settings = clarabel.DefaultSettings()
            for option, value in (_CLARABEL | {"verbose": False}).items():
                setattr(settings, option, value)
            kinds = [clarabel.ZeroConeT(dims.zero), clarabel.NonnegativeConeT(dims.nonneg)]
            kinds += [clarabel.SecondOrderConeT(size) for size in dims.soc]
            matrices = self._square.at(values), linear[:-1], self._cones.at(values), offset
            found = clarabel.DefaultSolver(*matrices, kinds, settings).solve()
            solved = str(found.status) in ("Solved", "AlmostSolved")
            x, cost = np.array(found.x), found.obj_val
        if not solved:
            return None
        return {"cost": np.asarray(cost + linear[-1])} | {
            name: x[start : start + size].reshape(shape, order="F")
            for name, (start, size, shape) in self._outputs.items()
        }


class _Matrix:
    """Some rows of a sparse matrix whose entries, column by column, are `tensor @ values`."""

    def __init__(
        self, tensor: Any, height: int, width: int, rows: range, upper: bool = False
    ) -> None:
        used = np.flatnonzero(np.diff(tensor.indptr))
        column, row = np.divmod(used, height)
        keep = (column < width) & (row >= rows.start) & (row < rows.stop)
        keep &= (row <= column) | (not upper)
        self._entries = tensor[used[keep]]
        pointers = np.searchsorted(column[keep], np.arange(width + 1))
        pattern = (np.ones(keep.sum()), row[keep] - rows.start, pointers)
        self._matrix = sp.csc_matrix(pattern, shape=(len(rows), width))

    def at(self, values: Floats) -> Any:
        self._matrix.data = self._entries @ values
        return self._matrix


_COMPILED: dict[Hashable, _Compiled] = {}
