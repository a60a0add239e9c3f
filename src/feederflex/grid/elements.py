"""The delivery elements as plain data, and the graph that their conductors make."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from feederflex.arrays import Complexes, Floats, Ints
from feederflex.grid.engine import Engine, as_complex

_NEAR = 1e-9


@dataclass(frozen=True)
class Element:
    """A line, transformer, capacitor, reactor or source."""

    name: str
    refs: Ints
    """For each (terminal, conductor), its row of the system matrix plus one. 0 is the ground."""
    nodes: Ints
    """The same, as the numbers of nodes on their bus."""
    phases: int
    admittance: Complexes
    """The primitive matrix, over `refs.ravel()`."""

    @property
    def has_windings(self) -> bool:
        return self.name.startswith(("transformer.", "autotrans."))

    def links(self) -> Iterator[tuple[int, int]]:
        """The pairs of `refs` that each closed phase joins, from the first terminal to another."""
        refs, width = self.refs.tolist(), self.refs.shape[1]
        for terminal in range(1, len(refs)):
            for phase in range(self.phases):
                # The second half of a centre-tapped winding is written from the ground: 0.2.
                far = width - 1 if self.has_windings and not refs[terminal][phase] else phase
                ends = refs[0][phase], refs[terminal][far]
                if all(ends) and ends[0] != ends[1] and self._joins(phase, terminal * width + far):
                    yield ends

    def conductors(self) -> list[tuple[int, int]]:
        """The `refs` at the two ends of each closed conductor of a line or a reactor."""
        if self.has_windings or len(self.refs) != 2 or self.name.startswith("capacitor."):
            return []
        pairs, width = zip(*self.refs.tolist(), strict=True), self.refs.shape[1]
        return [pair for at, pair in enumerate(pairs) if self._joins(at, width + at)]

    def windings(self) -> list[list[int]]:
        """The `refs` that each winding ties together. A delta leaves one conductor unused."""
        used = np.abs(self.admittance.diagonal()).reshape(self.refs.shape).tolist()
        return [
            [ref for ref, y in zip(refs, sizes, strict=True) if y > max(1e-5 * max(sizes), 1e-10)]
            for refs, sizes in zip(self.refs.tolist(), used, strict=True)
        ]

    def _joins(self, row: int, column: int) -> bool:
        """OpenDSS leaves 1e-12 S in place of an open conductor."""
        return abs(self.admittance[row, column]) > 1e-9


def active_element(engine: Engine) -> Element:
    element = engine.dss.CktElement
    refs = np.reshape(element.NodeRef(), (element.NumTerminals(), -1))
    return Element(
        name=element.Name().lower(),
        refs=refs,
        nodes=np.reshape(element.NodeOrder(), refs.shape),
        phases=element.NumPhases(),
        admittance=as_complex(element.YPrim()).reshape(refs.size, refs.size, order="F"),
    )


def delivery_elements(engine: Engine) -> list[Element]:
    circuit, found = engine.dss.Circuit, []
    more = circuit.FirstPDElement()
    while more:
        found.append(active_element(engine))
        more = circuit.NextPDElement()
    return found + [active_element(engine) for _ in engine.each_named("fault")]


def source_elements(engine: Engine) -> list[Element]:
    return [active_element(engine) for _ in engine.each("Vsources")]


def loop_closer(
    elements: Iterable[Element], sources: Iterable[Element], bus_of: Sequence[int]
) -> str | None:
    """An element that closes a loop, or None on a radial feeder. `bus_of` is by node.

    What joins the same two buses counts as one: parallel circuits, or a bank of transformers.
    """
    parent = {ref: 0 for source in sources for ref in source.refs[0].tolist() if ref}
    seen: set[tuple[int, int]] = set()

    def root(ref: int) -> int:
        while ref in parent:
            parent[ref] = parent.get(parent[ref], parent[ref])
            ref = parent[ref]
        return ref

    for element in elements:
        for near, far in element.links():
            ways = {(near, bus_of[far - 1]), (far, bus_of[near - 1])}
            if bus_of[near - 1] != bus_of[far - 1] and not ways & seen:
                seen |= ways
                low, high = sorted((root(near), root(far)))
                if low == high:
                    return element.name
                parent[high] = low
    return None


def distances(
    elements: Sequence[Element], lengths: Sequence[float], sources: Iterable[Element], size: int
) -> Floats:
    """The shortest way from a source to each of `size` nodes. It is infinite to a dead one."""
    return _walk(elements, lengths, sources, size, _NEAR)[0][1:]


def feeding_phases(elements: Sequence[Element], sources: Sequence[Element], size: int) -> Ints:
    """For each node, the phase of the source (0, 1 or 2) whose conductors lead to it."""
    phase = np.zeros(size + 1, int)
    for source in sources:
        phase[source.refs[0]] = (source.nodes[0] - 1) % 3
    start = _walk(elements, [1] * len(elements), sources, size, 1 / _NEAR)[2]
    return phase[np.maximum(start, 0)][1:]


def _walk(
    elements: Sequence[Element],
    lengths: Sequence[float],
    sources: Iterable[Element],
    size: int,
    through_winding: float,
) -> Any:
    edges: dict[tuple[int, int], float] = {}
    for element, length in zip(elements, lengths, strict=True):
        edges |= dict.fromkeys(element.links(), length + _NEAR)
        if element.has_windings:
            ties = (pair for tied in element.windings() for pair in pairwise(tied))
            edges |= {pair: through_winding for pair in ties if all(pair)}
    starts = [ref for source in sources for ref in source.refs[0].tolist() if ref]
    graph = _graph(edges, list(edges.values()), size)
    return csgraph.dijkstra(graph, False, starts, return_predecessors=True, min_only=True)


def grounded(elements: Iterable[Element], sources: Iterable[Element], size: int) -> Any:
    """Whether current can return to each node through the ground. In a delta it cannot."""
    pairs = [(ref, 0) for source in sources for ref in source.refs[0].tolist()]
    for element in elements:
        if element.has_windings:
            pairs += [pair for tied in element.windings() for pair in pairwise(tied)]
        elif len(element.refs) == 2 and not element.name.startswith("capacitor."):
            pairs += zip(*element.refs.tolist(), strict=True)
    part = parts(pairs, size)
    return part[1:] == part[0]


def earthed(elements: Iterable[Element], size: int) -> Any:
    """Whether closed conductors alone, with no winding, lead from each node to the ground."""
    pairs = [pair for element in elements for pair in element.conductors()]
    part = parts(pairs, size)
    return part[1:] == part[0]


def parts(pairs: Collection[tuple[int, int]], size: int) -> Ints:
    """A number for each of 0 to `size`, shared by those that `pairs` join."""
    return csgraph.connected_components(_graph(pairs, [1] * len(pairs), size), directed=False)[1]


def _graph(pairs: Collection[tuple[int, int]], weights: Sequence[float], size: int) -> Any:
    rows, columns = np.array(list(pairs), np.int32).reshape(-1, 2).T
    return sp.csr_array((np.array(weights, float), (rows, columns)), shape=(size + 1, size + 1))
