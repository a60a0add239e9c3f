"""The linear program of both stages, on the rows that it is given."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from feederflex.arrays import Floats, Ints
from feederflex.errors import SolverError
from feederflex.schemes.market.levers import Levers
from feederflex.solving import Program, solve

_WHAT = "the market's linear program"


@dataclass(frozen=True)
class Answer:
    blocks: Floats
    duals: Floats
    cost: float


def solve_program(
    levers: Levers,
    handle_cost: Floats,
    matrix: Floats,
    room: Floats,
    slack_of: Ints,
    penalty: Floats,
    solver: str,
) -> Answer:
    """Least cost with `matrix @ handles - slack[slack_of] <= room`. Each slack has a `penalty`.

    Handles are variables of their own, so that a dense row has an entry for each of them, and not
    for each block. `solver` is "highs", or one of `control.solver`.
    """
    moves = levers.moves
    block_cost = levers.cost_per_kwh + moves.T @ handle_cost
    if not len(room) or not len(block_cost):
        blocks, slack = np.where(block_cost < -1e-9, levers.most, levers.least), 0 * penalty
        np.maximum.at(slack, slack_of, -room)
        duals = np.where((room < 0) & (-room == slack[slack_of]), penalty[slack_of], 0)
        return Answer(blocks, duals, float(block_cost @ blocks + penalty @ slack))
    down, up = levers.span()
    used = np.flatnonzero(up > down)
    matrix = matrix[:, used] * (np.abs(matrix[:, used]) * (up - down)[used] > 1e-7)
    rows = np.arange(len(room))
    slacks = sp.csr_array((np.ones(len(room)), (rows, slack_of)), shape=(len(room), len(penalty)))
    parts = levers, block_cost, moves[used], sp.csr_array(matrix), room, slacks, penalty
    return _simplex(*parts) if solver == "highs" else _interior(*parts, solver)


def _simplex(
    levers: Levers,
    block_cost: Floats,
    moves: sp.csr_array,
    matrix: sp.csr_array,
    room: Floats,
    slacks: sp.csr_array,
    penalty: Floats,
) -> Answer:
    handles, blocks = moves.shape
    whole = sp.block_array([[moves, -sp.eye_array(handles), None], [None, matrix, -slacks]]).tocsr()
    free = np.full(handles, np.inf)
    least = np.concatenate([levers.least, -free, 0 * penalty])
    most = np.concatenate([levers.most, free, np.inf + penalty])
    for method in ("highs-ds", "highs-ipm"):
        found = linprog(
            np.concatenate([block_cost, np.zeros(handles), penalty]),
            A_ub=whole[handles:],
            b_ub=room,
            A_eq=whole[:handles],
            b_eq=np.zeros(handles),
            bounds=np.stack([least, most], axis=1),
            method=method,
            options={"presolve": False},
        )
        if found.success:
            chosen = np.clip(found.x[:blocks], levers.least, levers.most)
            return Answer(chosen, np.maximum(-found.ineqlin.marginals, 0), found.fun)
    raise SolverError(f"{_WHAT} has no solution: HiGHS reports {found.message}")


def _interior(
    levers: Levers,
    block_cost: Floats,
    moves: sp.csr_array,
    matrix: sp.csr_array,
    room: Floats,
    slacks: sp.csr_array,
    penalty: Floats,
    solver: str,
) -> Answer:
    """An interior point ends near the bounds and never on them, so what is that near is rounded."""
    width = levers.most - levers.least
    share, handles, slack = (cp.Variable(n) for n in (len(width), moves.shape[0], len(penalty)))
    blocks = levers.least + cp.multiply(width, share)
    constraints = {
        "least": share >= 0,
        "most": share <= 1,
        "slack": slack >= 0,
        "handles": handles == moves @ blocks,
        "limits": matrix @ handles - slacks @ slack <= room,
    }
    cost = block_cost @ blocks + penalty @ slack
    outputs = {"share": share, "spare": room - matrix @ handles + slacks @ slack}
    found = solve(Program(cost, constraints, outputs), solver, _WHAT)
    rounded = np.round(found["share"])
    chosen = np.where(np.abs(found["share"] - rounded) * width < 1e-3, rounded, found["share"])
    duals = np.maximum(constraints["limits"].dual_value, 0) * (found["spare"] < 1e-2)
    return Answer(levers.least + width * np.clip(chosen, 0, 1), duals, float(found["cost"]))
