"""Array types, and the seeded random streams that fill arrays."""

import zlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def stream(seed: int, *names: str | int) -> np.random.Generator:
    """A random stream of its own for each name, so that a new draw never moves another."""
    return np.random.default_rng([seed, *(zlib.crc32(str(name).encode()) for name in names)])


def step_means(per_minute: Floats, step_minutes: int) -> Floats:
    """Average the last axis from minutes to steps."""
    return by_step(per_minute, step_minutes).mean(axis=-1)


def by_step(per_minute: Floats, step_minutes: int) -> Floats:
    """Split the last axis into (step, minute of the step)."""
    steps = per_minute.shape[-1] // step_minutes
    return np.ascontiguousarray(per_minute).reshape(*per_minute.shape[:-1], steps, step_minutes)
