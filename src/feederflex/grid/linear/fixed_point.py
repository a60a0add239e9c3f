"""Chen (2): one iteration of the fixed-point power flow, from an AC solution."""

from typing import Any

from feederflex.arrays import Complexes
from feederflex.grid.feeder import Feeder, Flow
from feederflex.grid.linear.base import LinearModel, drawn_amps, factorise


class FixedPoint(LinearModel):
    """`v = w - Z conj(s / v0)`, (26), where `v0` is the AC solution and `w` the no-load voltage.

    Wye and delta loads differ only in the points that they draw across. Every load is taken to keep
    its power. The complex voltages are exact at `v0` and at no load, and magnitudes are tangent at
    `v0`. Losses are tangent there too, in the model's voltages.
    """

    def __init__(self, feeder: Feeder, solved: Flow) -> None:
        super().__init__(feeder, solved)
        self._factors = factorise(self.admittance + self.network.source)

    def voltage_change(self, across: Any, kva: Any) -> Complexes:
        """Of each node's complex voltage, in volts."""
        return -self._factors.solve(drawn_amps(across, self.volts, kva))

    def change(self, across: Any, kva: Any) -> Flow:
        change = self.voltage_change(across, kva)
        return Flow(
            v_pu=self.magnitude_change(self.volts, change),
            current_a=self.branch @ change,
            head_kva=self.head_change_kva(change),
            losses_kw=self.loss_change_kva(self.volts, change).real,
        )
