"""A large central problem cut into pieces that are solved apart, so that its cost stays linear."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from feederflex.arrays import Floats, Ints
from feederflex.schemes.reserve.coupling import Coupling, Goal

# A group has about this many sites, or fewer where they would have more than this many site-steps.
_GROUP_SITES, _GROUP_SIZE = 120, 4000
_BINDING = 2
_SAMPLE = 4
"""A row that very many sites move is mended by one in this many of them."""


@dataclass(frozen=True)
class Piece:
    """Its effects are `matrix @ power`, plus `weights` times the rows of `matrix` after those."""

    sites: Ints
    steps: slice
    matrix: Any
    """On the (entry, site) powers of all sites and steps."""
    weights: Any
    goal: Goal
    tolerances: Floats
    """As in `Coupling`."""


def whole(coupling: Coupling, start: Floats) -> Piece:
    """The problem in changes from the goal's variables at `start`."""
    goal = replace(coupling.goal, bound=coupling.goal.bound - coupling.goal.rows @ start)
    matrix, weights = coupling.matrix, sp.csr_array((len(coupling.offset), 0))
    if coupling.shared is not None:
        matrix, weights = sp.vstack([matrix, coupling.shared[1]]), coupling.shared[0]
    sites = np.arange(coupling.sites)
    return Piece(sites, slice(None), sp.csr_array(matrix), weights, goal, coupling.tolerances)


def by_group(problem: Piece, size_kw: Floats, steps: int) -> Iterator[Piece]:
    """Every n-th site, so that each group is a sample of the whole feeder.

    A group gets the share of each row's room that its sites have of the power to move that row.
    So the groups' plans together hold every row, and fall short of the optimum only as far as the
    groups differ. This follows Narayanan et al. (2021), "Solving Large-Scale Granular Resource
    Allocation Problems Efficiently with POP".
    """
    sites, goal = len(size_kw), problem.goal
    count = 2 * int(np.ceil(sites / (2 * min(_GROUP_SITES, _GROUP_SIZE // steps + 1))))
    groups = [group for first in range(count) if len(group := problem.sites[first::count])]
    sizes = np.array([np.isin(problem.sites, group) * size_kw for group in groups]).T
    tiled = sp.vstack([sp.csr_array(sizes)] * (problem.matrix.shape[1] // sites))
    sway = abs(goal.rows[:, : problem.matrix.shape[0]]) @ abs(problem.matrix) @ tiled
    sway = sway.toarray() + 1e-12
    for group, share in zip(groups, sway.T / sway.sum(axis=1), strict=True):
        yield replace(problem, sites=group, goal=replace(goal, bound=goal.bound * share))


def by_step(problem: Piece, steps: int) -> Iterator[Piece]:
    """For devices with no states, whose steps are then independent."""
    matrix, effects = problem.matrix, problem.weights.shape[0]
    moved = np.flatnonzero(np.diff(matrix.indptr))
    step_of = np.full(matrix.shape[0], -1)
    step_of[moved] = matrix.indices[matrix.indptr[moved]] // len(problem.sites) % steps
    for step in range(steps):
        piece = _only(problem, step_of[:effects] == step)
        yield replace(piece, steps=slice(step, step + 1))


def mending(problem: Piece, power: Floats, give: float) -> Piece | None:
    """The problem of the sites near the rows that `power` breaks by more than `give` tolerances.

    The other sites keep their (entry, site) `power`, and other rows may stay where they are. It is
    None if no row is broken.
    """
    goal, effects, limits = problem.goal, problem.weights.shape[0], len(problem.tolerances)
    own, heads = abs(problem.matrix[:effects]), effects - limits

    def caused(power: Floats) -> Floats:
        sums = problem.matrix @ power.ravel()
        return sums[:effects] + problem.weights @ sums[effects:]

    excess = caused(power)[heads:] - goal.bound[len(goal.bound) - limits :]
    broken = excess > give * problem.tolerances
    wide = np.diff(own.indptr)[heads:] > power.shape[1] // _SAMPLE
    free, sampled = (
        (np.pad(rows, (heads, 0)) @ own).reshape(power.shape).any(axis=0)
        for rows in (broken & ~wide, broken & wide)
    )
    free[::_SAMPLE] |= sampled[::_SAMPLE]
    if not free.any():
        return None
    allowance = np.maximum(excess, give / 2 * problem.tolerances)
    bound = goal.bound - goal.rows[:, :effects] @ caused(power * ~free)
    bound[len(bound) - limits :] += np.where(broken, 0, allowance)
    # A row that nearly binds stays, however far away, or the free sites would stop paying for it.
    binding = np.pad(excess > -_BINDING * problem.tolerances, (heads, 0), constant_values=True)
    near = (own @ np.tile(free, len(power)) > 0) | binding
    return _only(
        replace(problem, sites=np.flatnonzero(free), goal=replace(goal, bound=bound)), near
    )


def _only(problem: Piece, wanted: Any) -> Piece:
    """With the `wanted` effects, and what the goal ties to them."""
    goal, effects = problem.goal, len(wanted)
    pattern = sp.csr_array(goal.rows != 0)
    _, family = connected_components(pattern.T @ pattern, directed=False)
    kept = np.flatnonzero(np.isin(family, family[:effects][wanted]))
    rows, own = np.flatnonzero(np.diff(pattern[:, kept].indptr)), kept[kept < effects]
    shared = np.unique((weights := sp.csr_array(problem.weights)[own]).indices)
    floor, heads = goal.floor[kept[len(own) :] - effects], effects - len(problem.tolerances)
    return replace(
        problem,
        matrix=problem.matrix[np.concatenate([own, effects + shared])],
        weights=weights[:, shared],
        goal=Goal(
            goal.cost[kept], goal.rows[rows][:, kept], goal.bound[rows], floor, goal.price[own]
        ),
        tolerances=problem.tolerances[own[own >= heads] - heads],
    )
