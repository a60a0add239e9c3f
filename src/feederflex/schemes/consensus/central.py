"""The yardstick: (23) with the groups' terms and the caps, as one problem that knows every home."""

import logging
import time
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Floats
from feederflex.errors import SolverError
from feederflex.messages import HomeState, Record
from feederflex.schemes.consensus.groups import grouping
from feederflex.schemes.consensus.hems import Hems
from feederflex.schemes.consensus.home import HomeProgram
from feederflex.schemes.consensus.messages import Bounds
from feederflex.schemes.consensus.records import Rows
from feederflex.schemes.consensus.settings import CENTRAL, Consensus, day_steps
from feederflex.schemes.consensus.society import society_terms
from feederflex.schemes.consensus.terms import LIMIT_VALUE, Terms, level_terms, limit_arrays
from feederflex.solving import Program, solve
from feederflex.study import Study

log = logging.getLogger(__name__)


def central_record(study: Study, step: int, state: HomeState, bounds: Bounds) -> Record:
    """The study does not depend on the yardstick, so its failure is a warning."""
    rows, began = Rows(), time.perf_counter()
    try:
        objective, _ = solve_central(study, step, state, bounds)
    except SolverError as error:
        log.warning("step %d: %s", step, error)
    else:
        seconds = time.perf_counter() - began
        rows.add("days", method=CENTRAL, central_objective=objective, seconds=seconds)
    return rows.record()


def solve_central(
    study: Study, step: int, state: HomeState, bounds: Bounds
) -> tuple[float, Floats]:
    """The day's objective, without the exact penalties, and each group's sum at the optimum."""
    groups, steps = grouping(study), day_steps(study, step)
    hems, size = Hems(study, np.arange(len(study.roster))), groups.dwellings
    hems.open(step, state)
    constraints: dict[str, Any] = {}
    cost, total_kw = 0, 0
    for number, (cohort, _, data, planner) in enumerate(hems.cohorts):
        program = HomeProgram(data)
        constraints |= {f"{number}.{name}": c for name, c in program.constraints.items()}
        for name, held in planner.slacks.items() if planner else ():
            constraints[f"{number}.{name}.held"] = program.slacks[name] == held
        cost += program.cost(cohort.dwellings * 1.0)
        where = groups.of_home[cohort.rows], np.arange(len(cohort.rows))
        adding = sp.csr_array((cohort.dwellings, where), shape=(len(size), len(cohort.rows)))
        total_kw += adding @ program.p_kw
    means, whole = cp.Variable((len(size), steps)), cp.Variable((1, steps))
    constraints["groups"] = cp.multiply(size[:, None], means) == total_kw
    constraints["society"] = whole == (size / size.sum())[None] @ means
    group_terms = level_terms(study, study.settings(Consensus).group, groups.cap_kw, size)
    penalty: Any = 0
    for level in (
        (group_terms, means, size),
        (society_terms(study), whole, size.sum(keepdims=True)),
    ):
        shared, over = _level(*level)
        cost, penalty = cost + shared, penalty + over
    for sign, kw in zip((-1, 1), limit_arrays(bounds.limits, groups.names, steps), strict=True):
        rows, columns = np.nonzero(np.isfinite(kw))
        if len(rows):
            past_kw = cp.multiply(size[rows], means[rows, columns]) - kw[rows, columns]
            penalty += LIMIT_VALUE * cp.sum(cp.pos(sign * past_kw))
    # Clarabel takes the squares as they are. As cones, they make this problem too hard for ECOS.
    program_ = Program((cost + penalty) / size.sum(), constraints, {"means": means, "own": cost})
    found = solve(program_, "clarabel", "the central problem")
    return float(found["own"]) * study.scenario.time.step_hours, found["means"] * size[:, None]


def _level(terms: Terms, z: Any, size: Floats) -> tuple[Any, Any]:
    """The shared cost of some rows, and their caps' exact penalty."""
    steps, roots = z.shape[1], np.sqrt(size)[:, None]
    mean = cp.sum(z, axis=1, keepdims=True) / steps
    level = cp.Variable(mean.shape)  # The optimum puts it at the mean, and keeps the rows sparse.
    cost = terms.flatness * cp.sum_squares(cp.multiply(roots, z - level @ np.ones((1, steps))))
    cost += terms.energy * steps * cp.sum_squares(cp.multiply(roots, mean))
    capped = np.flatnonzero(np.isfinite(terms.cap_kw))
    if not len(capped):
        return cost, 0
    over = cp.pos(cp.abs(z[capped]) - terms.cap_kw[capped])
    if terms.cap_value:
        return cost, terms.cap_value * size[capped] @ cp.max(over, axis=1)
    return cost + cp.sum_squares(cp.multiply((roots * terms.cap_weight**0.5)[capped], over)), 0
