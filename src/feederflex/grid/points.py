"""A point is a pair of terminals: `671.1` is to ground, `738.1.2` is between nodes 1 and 2.

A connection is one point, or several joined by `+` that share its power equally.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp


def point_name(bus: str, first: int, second: int = 0) -> str:
    """One spelling for each pair: ground or neutral last, and phases as 1.2, 2.3 and 3.1."""
    first, second = sorted((first, second))
    if first == 0:
        return f"{bus.lower()}.{second}"
    return f"{bus.lower()}.3.1" if (first, second) == (1, 3) else f"{bus.lower()}.{first}.{second}"


def terminals(point: str) -> tuple[str, int, int]:
    """The bus and the two nodes. Raises ValueError for text that is not a point."""
    bus, *nodes = point.lower().split(".")
    numbers = [*map(int, nodes), 0]
    if len(nodes) not in (1, 2) or numbers[0] == numbers[1]:
        raise ValueError(point)
    return bus, numbers[0], numbers[1]


def legs(connection: str) -> list[str]:
    """A bus's own name may hold a `+` too."""
    if "+" not in connection:
        return [connection]
    return re.findall(r"(.*?\.\s*\d+\s*(?=\+)|.+)\+?", connection)


def incidence(points: Sequence[str], nodes: Mapping[str, int]) -> Any:
    """The sparse matrix that takes node voltages to the voltage across each point."""
    rows, columns, signs = [], [], []
    for row, point in enumerate(points):
        bus, first, second = terminals(point)
        for node, sign in ((first, 1.0), (second, -1.0)):
            if node:
                rows.append(row)
                columns.append(nodes[f"{bus}.{node}"])
                signs.append(sign)
    return sp.csr_array((signs, (rows, columns)), shape=(len(points), len(nodes)), dtype=float)


def spread(connections: Sequence[str]) -> tuple[tuple[str, ...], Any]:
    """The distinct points of `connections`, and the sparse matrix that shares power over them."""
    index: dict[str, int] = {}
    rows, columns, shares = [], [], []
    for column, connection in enumerate(connections):
        points = legs(connection)
        rows += [index.setdefault(point, len(index)) for point in points]
        columns += [column] * len(points)
        shares += [1 / len(points)] * len(points)
    shape = (len(index), len(connections))
    return tuple(index), sp.csr_array((np.array(shares), (rows, columns)), shape=shape)
