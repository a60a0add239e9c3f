"""One private OpenDSS engine, and the few things that need its raw interface."""

from collections.abc import Iterator
from contextlib import chdir, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Complexes
from feederflex.grid.script import Script

# Tight enough that a controller's copy of the feeder and the truth agree to about 1e-7 pu.
_TIGHT, _LOOSE = 1e-8, 1e-5
_TOO_MANY_CONTROL_ITERATIONS = 485
_WHOLE_MATRIX = 2

# Outside a UTF-8 locale the engine misspells an accented working folder, makes it, and moves there.
with nullcontext() if str(Path.cwd()).isascii() else chdir(Path.cwd().anchor):
    import opendssdirect

DSSError = opendssdirect.DSSException


def new_context() -> Any:
    opendssdirect.Basic.AllowChangeDir(False)  # First: a new context moves the process too.
    dss = opendssdirect.NewContext()
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowDOScmd(False)
    dss.Basic.AllowForms(False)
    return dss


class Engine:
    def __init__(self, script: Script | None = None) -> None:
        self.dss = new_context()
        self.hunted = False
        """Whether the controls failed to settle in the last solution that let them act."""
        self._tolerance = _TIGHT
        self._good: Complexes | None = None
        for command in script.commands if script else ():
            self.run(command)
        if script and not script.controls:
            self.run("Set ControlMode=Off")

    def run(self, command: str) -> None:
        """One at a time: given several, the engine stops at an error and does not report it."""
        self.dss.Text.Command(command)

    def value(self, name: str) -> str:
        """A property of the active element."""
        return self.dss.Properties.Value(name)

    def numbers(self, name: str) -> list[float]:
        """An array property of the active element."""
        return [float(cell) for cell in self.value(name).strip("[] ").replace(",", " ").split()]

    def each_named(self, kind: str) -> Iterator[str]:
        """Make each enabled element of any class active in turn, and yield its full name."""
        self.dss.Basic.SetActiveClass(kind)
        for name in self.dss.ActiveClass.AllNames() if self.dss.ActiveClass.Count() else ():
            self.dss.Circuit.SetActiveElement(f"{kind}.{name}")
            if self.dss.CktElement.Enabled():
                yield f"{kind}.{name}".lower()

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

    def build_matrix(self) -> None:
        self.dss.YMatrix.BuildYMatrixD(_WHOLE_MATRIX, True)

    def system_matrix(self) -> Any:
        """OpenDSS's admittance matrix, which holds a fixed admittance for each load."""
        size = self.dss.Circuit.NumNodes()
        return sp.csc_array(self.dss.YMatrix.getYsparse(), shape=(size, size))

    def solve(self, controls: bool = False) -> bool:
        """Solve the AC flow, and say whether it converged. If not, the last voltages are kept."""
        while not self._iterate(controls):
            if not self._nearly_converged():
                self._restore()
                return False
            if not self._iterate(controls=False):
                self._tolerance *= 10  # Only rounding noise is left, as in a floating delta.
        self._good = self.volts.copy()
        return True

    def _iterate(self, controls: bool, tolerance: float | None = None) -> bool:
        solution = self.dss.Solution
        solution.Convergence(tolerance or self._tolerance)
        try:
            if controls:
                self.hunted = False
                solution.SolveSnap()
            else:
                solution.SolveNoControl()
        except DSSError as error:
            if error.args[0] != _TOO_MANY_CONTROL_ITERATIONS:
                raise
            self.hunted = True  # Hold the controls where they stopped.
            self.dss.CtrlQueue.ClearQueue()
            self.run("Set ControlMode=Static")  # Any command lifts the engine's abort.
            solution.SolveNoControl()
        return bool(solution.Converged() and np.isfinite(self.volts).all())

    def _nearly_converged(self) -> bool:
        return (
            self._tolerance < _LOOSE / 2
            and bool(np.isfinite(self.volts).all())
            and self._iterate(controls=False, tolerance=_LOOSE)
            and self.dss.Solution.Iterations() <= 3
        )

    def _restore(self) -> None:
        """A diverged solution is no start for the next one."""
        if self._good is not None and len(self._good) == len(self.volts):
            self.volts[:] = self._good
        else:
            self.volts[:] = 0
            self.dss.YMatrix.SolutionInitialized(False)

    def _vector(self, pointer: Any) -> Complexes:
        size = 16 * (self.dss.Circuit.NumNodes() + 1)
        return np.frombuffer(self.dss.dss_ffi.buffer(pointer, size), complex)[1:]


def as_complex(pairs: Any) -> Complexes:
    return np.asarray(pairs, float).view(complex)
