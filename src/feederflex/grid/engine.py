"""One private OpenDSS engine, and the few things that need its raw interface."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import opendssdirect
import scipy.sparse as sp

from feederflex.arrays import Complexes
from feederflex.grid.script import Script

SOLVE_OPTIONS = "Set mode=snapshot tolerance=1e-6 maxiterations=300"
# Tight enough that a controller's copy of the feeder and the truth agree to well under 1e-6 pu.
_TIGHT, _LOOSE = 1e-8, 1e-5

DSSError = opendssdirect.DSSException


class Engine:
    def __init__(self, script: Script) -> None:
        self.dss = dss = opendssdirect.NewContext()
        dss.Basic.AllowChangeDir(False)
        dss.Basic.AllowEditor(False)
        dss.Basic.AllowDOScmd(False)
        dss.Text.Commands("\n".join(["Clear", *script.commands, SOLVE_OPTIONS]))
        dss.Solution.Convergence(_TIGHT)

    def each(self, kind: str) -> Iterator[Any]:
        """Make each enabled element of a class active in turn, and yield the class's interface."""
        interface = getattr(self.dss, kind)
        more = interface.First()
        while more:
            yield interface
            more = interface.Next()

    def nodes(self) -> dict[str, int]:
        """Each node's row in the system matrix."""
        return {name.lower(): row for row, name in enumerate(self.dss.Circuit.YNodeOrder())}

    @property
    def volts(self) -> Complexes:
        """The engine's own vector of node voltages. Writing to it moves the engine."""
        return self._vector(self.dss.YMatrix.VVector())

    def injected_amps(self) -> Complexes:
        """What loads and generators inject at `volts`, beyond their share of `system_matrix`."""
        self.dss.YMatrix.ZeroInjCurr()
        self.dss.YMatrix.GetPCInjCurr()
        return self._vector(self.dss.YMatrix.IVector()).copy()

    def system_matrix(self) -> Any:
        """OpenDSS's admittance matrix, which holds a fixed admittance for each load."""
        size = self.dss.Circuit.NumNodes()
        return sp.csc_array(self.dss.YMatrix.getYsparse(), shape=(size, size))

    def solve(self, controls: bool = False) -> bool:
        """Solve the AC flow, and say whether it converged. If not, the last voltages are kept."""
        solution = self.dss.Solution
        before = self.volts.copy() if solution.Converged() else None
        try:
            if controls:
                solution.SolveSnap()
            else:
                solution.SolveNoControl()
        except DSSError:
            if not controls:
                raise
            self.dss.CtrlQueue.ClearQueue()  # The controls hunt: hold them where they stopped.
            solution.SolveNoControl()
        if not solution.Converged() and self._settles_loosely():
            return self.solve(controls)
        if solution.Converged() and np.isfinite(self.volts).all():
            return True
        if before is not None and len(before) == len(self.volts):
            self.volts[:] = before
            solution.Converged(True)
        return False

    def _settles_loosely(self) -> bool:
        """Whether only rounding noise is left, as in a floating delta. If so, ask for less."""
        solution, tolerance = self.dss.Solution, self.dss.Solution.Convergence()
        if tolerance > _LOOSE / 2 or not np.isfinite(self.volts).all():
            return False
        solution.Convergence(_LOOSE)
        solution.SolveNoControl()
        settled = solution.Converged() and solution.Iterations() <= 3
        solution.Convergence(tolerance * 10 if settled else tolerance)
        return settled

    def _vector(self, pointer: Any) -> Complexes:
        size = 16 * (self.dss.Circuit.NumNodes() + 1)
        return np.frombuffer(self.dss.dss_ffi.buffer(pointer, size), complex)[1:]


def as_complex(pairs: Any) -> Complexes:
    return np.asarray(pairs, float).view(complex)
