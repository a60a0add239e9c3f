"""The feeder's matrices, stamped from OpenDSS's primitive admittances, without the loads."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from feederflex.grid import elements
from feederflex.grid.elements import Element
from feederflex.grid.engine import Engine
from feederflex.grid.points import incidence
from feederflex.grid.survey import FeederModel


class Network:
    """Sparse matrices that take node voltages, in volts, to other quantities."""

    def __init__(self, engine: Engine, model: FeederModel, movable: Collection[str]) -> None:
        """`movable` names the elements whose admittance a control can change."""
        self._engine, self.model, self._movable = engine, model, list(movable)
        self.nodes = engine.nodes()
        self.watch = incidence(model.points, self.nodes)
        """To the voltage across each watched point."""
        self._branch_row = {branch: row for row, branch in enumerate(model.branches)}
        self._held = [e for e in elements.delivery_elements(engine) if e.name not in movable]
        self._fixed = self.stamp(self._held)
        self.sources = elements.source_elements(engine)
        self.source, _ = self.stamp(self.sources)
        """The admittance behind the sources."""
        fed = {
            ref - 1: (node - 1) % 3
            for source in self.sources
            for ref, node in zip(source.refs.flat, source.nodes.flat, strict=True)
            if ref
        }
        places = list(fed.values()), list(fed)
        self.head = sp.csr_array((np.ones(len(fed)), places), shape=(3, len(self.nodes)))
        """Sums the sources' nodes by phase."""
        self.refresh()

    def refresh(self) -> None:
        """Follow the present taps and capacitor states."""
        moving = []
        for name in self._movable:
            self._engine.dss.Circuit.SetActiveElement(name)
            moving.append(elements.active_element(self._engine))
        self.elements = [*self._held, *moving]
        """Every line, transformer, capacitor and reactor."""
        moved = self.stamp(moving)
        self.admittance = self._fixed[0] + moved[0]
        """To the current that each node sends into the delivery elements."""
        self.branch = self._fixed[1] + moved[1]
        """To the current of each rated branch and phase, at its first terminal."""

    @cached_property
    def bus_of(self) -> Any:
        """A number for the bus of each node."""
        return np.unique([node.rsplit(".", 1)[0] for node in self.nodes], return_inverse=True)[1]

    @cached_property
    def loop_closer(self) -> str | None:
        """An element that closes a loop, or None on a radial feeder."""
        return elements.loop_closer(self.elements, self.sources, self.bus_of.tolist())

    @cached_property
    def depth(self) -> Any:
        """The number of elements between each node and a source."""
        ones = [1.0] * len(self.elements)
        return elements.distances(self.elements, ones, self.sources, len(self.nodes))

    @cached_property
    def grounded(self) -> Any:
        """Whether current can return to each node through the ground."""
        return elements.grounded(self.elements, self.sources, len(self.nodes))

    def stamp(self, stamped: Iterable[Element]) -> tuple[Any, Any]:
        """The parts of `admittance` and `branch` that these elements make."""
        size = len(self.nodes)
        nodal: list[tuple[Any, Any, Any]] = []
        branch: list[tuple[Any, Any, Any]] = []
        for element in stamped:
            refs, primitive = element.refs.ravel(), element.admittance
            nodal.append((primitive.ravel(), refs.repeat(len(refs)), np.tile(refs, len(refs))))
            for conductor, node in enumerate(element.nodes[0, : element.phases].tolist()):
                if (row := self._branch_row.get((element.name, node))) is not None:
                    branch.append((primitive[conductor], np.full(len(refs), row + 1), refs))
        return assemble(nodal, size, size), assemble(branch, len(self._branch_row), size)


def assemble(parts: list[tuple[Any, Any, Any]], height: int, width: int) -> Any:
    """A matrix from (values, rows, columns) that count from 1. 0 is the ground, and is dropped."""
    if not parts:
        return sp.csr_array((height, width), dtype=complex)
    values, rows, columns = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sp.csr_array((values, (rows, columns)), shape=(height + 1, width + 1))[1:, 1:]
