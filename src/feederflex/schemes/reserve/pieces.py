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


@dataclass(frozen=True)
class Piece:
    """Its effects are `matrix @ power`, plus `weights` times the rows of `matrix` after those."""

    sites: Ints
    steps: slice
    matrix: Any
    """On the (entry, site) powers of all sites and steps."""
    weights: Any
    goal: Goal


def whole(coupling: Coupling, start: Floats) -> Piece:
    """The problem in changes from the goal's variables at `start`."""
    goal = replace(coupling.goal, bound=coupling.goal.bound - coupling.goal.rows @ start)
    matrix, weights = coupling.matrix, sp.csr_array((len(coupling.offset), 0))
    if coupling.shared is not None:
        matrix, weights = sp.vstack([matrix, coupling.shared[1]]), coupling.shared[0]
    return Piece(np.arange(coupling.sites), slice(None), sp.csc_array(matrix), weights, goal)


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
    goal, (effects, _) = problem.goal, problem.weights.shape
    matrix, weights = sp.csr_array(problem.matrix), sp.csr_array(problem.weights)
    moved = np.flatnonzero(np.diff(matrix.indptr))
    step_of = np.full(matrix.shape[0], -1)
    step_of[moved] = matrix.indices[matrix.indptr[moved]] // len(problem.sites) % steps
    pattern = sp.csr_array(goal.rows != 0)
    _, family = connected_components(pattern.T @ pattern, directed=False)
    for step in range(steps):
        kept = np.flatnonzero(np.isin(family, family[:effects][step_of[:effects] == step]))
        rows = np.flatnonzero(np.diff(pattern[:, kept].indptr))
        own, shared = kept[kept < effects], np.flatnonzero(step_of[effects:] == step)
        floor = goal.floor[kept[len(own) :] - effects]
        yield Piece(
            problem.sites,
            slice(step, step + 1),
            sp.csc_array(matrix[np.concatenate([own, effects + shared])]),
            weights[own][:, shared],
            Goal(
                goal.cost[kept], goal.rows[rows][:, kept], goal.bound[rows], floor, goal.price[own]
            ),
        )
