"""What every linear model gives: voltages, currents, head power and losses."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from feederflex.arrays import Complexes
from feederflex.errors import InputError
from feederflex.grid.feeder import Feeder, Flow
from feederflex.grid.points import incidence

_COLUMNS_AT_ONCE = 128


class NotApplicableError(InputError):
    """A linear model cannot describe this feeder. The message says why."""


@dataclass(frozen=True)
class Slopes:
    """The change of a flow for one more kW, and one more kvar, at each connection (last axis)."""

    per_kw: Flow
    per_kvar: Flow


class LinearModel(ABC):
    """A model of a feeder about its last AC solution, with taps and capacitors held.

    It keeps what it needs, so the feeder may be solved again afterwards.
    """

    radial_only = False
    base: Flow
    """The model's own prediction of that solution."""

    def __init__(self, feeder: Feeder, solved: Flow) -> None:
        self.network, self.base_v = feeder.network, feeder.model.base_v
        self.admittance, self.branch = feeder.network.admittance, feeder.network.branch
        self.volts = feeder.engine.volts.copy()
        self.source_amps = feeder.source_amps()
        self.base = solved

    @classmethod
    def check(cls, feeder: Feeder) -> None:
        """Raise NotApplicableError if the model cannot describe this feeder."""
        if cls.radial_only and (closer := feeder.network.loop_closer):
            raise NotApplicableError(
                f"this model is derived for a radial feeder, and {closer} closes a loop;"
                " jacobian and fixed-point hold on a meshed one"
            )

    @abstractmethod
    def change(self, across: Any, kva: Any) -> Flow:
        """The linear change of the flow for more power drawn across some points.

        `across` is their incidence matrix, and `kva` a sparse or dense (point, case) matrix.
        """

    def predict(self, points: Sequence[str], kva: Complexes) -> Flow:
        """The flow when `kva` more is drawn at each of `points`."""
        change = self.change(incidence(points, self.network.nodes), kva[:, None])
        return Flow(**{k: v + getattr(change, k)[..., 0] for k, v in vars(self.base).items()})

    def slopes(self, points: Sequence[str], spread: Any = None) -> Slopes:
        """For each of `points`, or for each column of a matrix that spreads power over them."""
        across = incidence(points, self.network.nodes)
        columns = sp.csc_array(sp.eye_array(len(points)) if spread is None else spread)
        count, found = columns.shape[1], []
        for unit in (1, 1j):
            whole = {k: np.empty((*v.shape, count), v.dtype) for k, v in vars(self.base).items()}
            for start in range(0, count, _COLUMNS_AT_ONCE):
                part = slice(start, start + _COLUMNS_AT_ONCE)
                for name, value in vars(self.change(across, columns[:, part] * unit)).items():
                    whole[name][..., part] = value
            found.append(Flow(**whole))
        return Slopes(*found)

    def magnitude_change(self, volts: Complexes, change: Complexes) -> Any:
        """To first order about `volts`, in pu at each watched point."""
        across = self.network.watch @ volts
        turn = across.conj() / np.abs(across) / self.base_v
        return (turn[:, None] * (self.network.watch @ change)).real

    def head_change_kva(self, change: Complexes) -> Complexes:
        """To first order about the AC solution, for each phase."""
        head = self.network.head
        by_current = head.multiply(self.volts.conj()) @ -self.network.source @ change
        return (head.multiply(self.source_amps.conj()) @ change + by_current.conj()) / 1e3

    def loss_change_kva(self, volts: Complexes, change: Complexes) -> Complexes:
        """To first order about `volts`, in all delivery elements together."""
        y = self.admittance
        return ((y @ volts).conj() @ change + (y.T.conj() @ volts) @ change.conj()) / 1e3


def factorise(matrix: Any) -> Any:
    """Sparse factors. A section with no path to ground makes a matrix singular: it gets a leak."""
    try:
        return splu(sp.csc_array(matrix))
    except RuntimeError:
        leak = 1e-12 * abs(matrix).max(axis=1).toarray().ravel() + 1e-12
        return splu(sp.csc_array(matrix + sp.diags_array(leak)))


def real_form(plain: Any, conjugate: Any) -> Any:
    """The real matrix of `x -> plain @ x + conjugate @ conj(x)`, over real then imaginary parts."""
    by_real, by_imag = plain + conjugate, 1j * (plain - conjugate)
    return sp.block_array([[by_real.real, by_imag.real], [by_real.imag, by_imag.imag]])


def solve_real(factors: Any, right: Complexes) -> Complexes:
    """Solve with the factors of a `real_form`."""
    real, imag = np.split(factors.solve(np.concatenate([right.real, right.imag])), 2)
    return real + 1j * imag


def drawn_amps(across: Any, volts: Complexes, kva: Any) -> Complexes:
    """The (node, case) currents that `kva` draws across some points, at these node voltages."""
    at = (across @ volts).conj()
    amps = across.T @ (sp.diags_array(1e3 / np.where(at == 0, np.inf, at)) @ kva.conj())
    return amps.toarray() if sp.issparse(amps) else amps
