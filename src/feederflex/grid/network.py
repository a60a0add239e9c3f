"""The feeder's matrices, stamped from OpenDSS's primitive admittances, without the loads."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from feederflex.grid.engine import Engine, as_complex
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
        circuit, element = engine.dss.Circuit, engine.dss.CktElement
        self.elements: list[str] = []
        """Every line, transformer, capacitor and reactor."""
        more = circuit.FirstPDElement()
        while more:
            self.elements.append(element.Name().lower())
            more = circuit.NextPDElement()
        self._fixed = self.stamp([name for name in self.elements if name not in movable])
        self.sources = [element.Name() for _ in engine.each("Vsources")]
        self.source, _ = self.stamp(self.sources)
        """The admittance behind the sources."""
        rows, columns = [], []
        for _ in engine.each("Vsources"):
            phases = element.NumPhases()
            rows += [(node - 1) % 3 for node in element.NodeOrder()[:phases]]
            columns += [ref - 1 for ref in element.NodeRef()[:phases]]
        self.head = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(3, len(self.nodes)))
        """Sums the sources' nodes by phase."""
        self.refresh()

    def refresh(self) -> None:
        """Follow the present taps and capacitor states."""
        moved = self.stamp(self._movable)
        self.admittance = self._fixed[0] + moved[0]
        """To the current that each node sends into the delivery elements."""
        self.branch = self._fixed[1] + moved[1]
        """To the current of each rated branch and phase, at its first terminal."""

    @cached_property
    def bus_of(self) -> Any:
        """A number for the bus of each node."""
        return np.unique([node.rsplit(".", 1)[0] for node in self.nodes], return_inverse=True)[1]

    def stamp(self, names: Collection[str]) -> tuple[Any, Any]:
        """The parts of `admittance` and `branch` that these elements make."""
        element, size = self._engine.dss.CktElement, len(self.nodes)
        nodal: list[tuple[Any, Any, Any]] = []
        branch: list[tuple[Any, Any, Any]] = []
        for name in names:
            self._engine.dss.Circuit.SetActiveElement(name)
            refs = np.array(element.NodeRef())
            primitive = as_complex(element.YPrim()).reshape(len(refs), len(refs), order="F")
            nodal.append((primitive.ravel(), refs.repeat(len(refs)), np.tile(refs, len(refs))))
            for conductor, node in enumerate(element.NodeOrder()[: element.NumPhases()]):
                if (row := self._branch_row.get((name, node))) is not None:
                    branch.append((primitive[conductor], np.full(len(refs), row + 1), refs))
        return _assemble(nodal, size, size), _assemble(branch, len(self._branch_row), size)


def _assemble(parts: list[tuple[Any, Any, Any]], height: int, width: int) -> Any:
    """Rows and columns count from 1 here: 0 is the ground, and is dropped."""
    if not parts:
        return sp.csr_array((height, width), dtype=complex)
    values, rows, columns = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sp.csr_array((values, (rows, columns)), shape=(height + 1, width + 1))[1:, 1:]
