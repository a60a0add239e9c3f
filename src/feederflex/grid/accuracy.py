"""How far each linear model is from the AC power flow, as a feeder's loads change."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from feederflex.arrays import Complexes, Floats, stream
from feederflex.errors import InputError
from feederflex.grid import elements
from feederflex.grid.feeder import Feeder, Flow
from feederflex.grid.linear import MODELS, LinearModel, NotApplicableError
from feederflex.grid.linear.draws import draws
from feederflex.grid.survey import FeederModel
from feederflex.inputs import scenario

_MIXES = 8


@dataclass(frozen=True)
class Miss:
    """A model's prediction less the AC flow, in one case."""

    v_pu: Floats
    current_a: Floats
    head_kva: Complexes
    losses_kw: float

    @classmethod
    def between(cls, predicted: Flow, true: Flow) -> "Miss":
        return cls(
            predicted.v_pu - true.v_pu,
            np.abs(predicted.current_a) - np.abs(true.current_a),
            predicted.head_kva - true.head_kva,
            float(predicted.losses_kw - true.losses_kw),
        )


class Bench:
    """A feeder at its stated load, with its taps held, and each model that applies to it.

    A leg is a point across which a load draws. A case changes each leg's power by some share.
    """

    def __init__(self, model: FeederModel, settings: scenario.Feeder) -> None:
        feeder = Feeder(model, settings)
        if feeder.solve() is None:
            raise InputError(f"{model.name}: the power flow does not converge")
        drawn, number = (
            draws(feeder),
            {f"load.{n}": k for k, n in enumerate(feeder.background.names)},
        )
        legs = [row for row, name in enumerate(drawn.elements) if name in number]
        if not legs:
            raise InputError(f"{model.name}: the feeder's loads draw no power, so none can change")
        self._points, self._kva = [drawn.points[row] for row in legs], drawn.kva[legs]
        self._load = np.array([number[drawn.elements[row]] for row in legs])
        # One leg of a three-phase load cannot change alone, so a connection beside it does.
        self._shared = np.flatnonzero(np.bincount(self._load)[self._load] > 1)
        network = feeder.network
        phases = elements.feeding_phases(network.elements, network.sources, len(network.nodes))
        self._phase = phases[[network.nodes[".".join(p.split(".")[:2])] for p in self._points]]
        if len(self._shared):
            feeder = Feeder(model, settings, [self._points[leg] for leg in self._shared])
        self._feeder, solved = feeder, feeder.solve()
        assert solved is not None
        self.solved = solved
        self.models: dict[str, LinearModel] = {}
        self.skipped: dict[str, str] = {}
        """Why each other model does not apply."""
        for name, kind in MODELS.items():
            try:
                kind.check(feeder)
            except NotApplicableError as error:
                self.skipped[name] = str(error)
            else:
                self.models[name] = kind(feeder, solved)

    def cases(self) -> Iterator[tuple[str, Floats]]:
        """Each case's name, and each leg's part in it, from -1 to 1."""
        groups = {"all loads": np.ones(len(self._load))}
        groups |= {f"phase {k + 1}": 1.0 * (self._phase == k) for k in np.unique(self._phase)}
        for name, group in groups.items():
            yield f"{name} up", group
            yield f"{name} down", -group
        for mix in range(1, _MIXES + 1):
            each = stream(0, "validate", mix).uniform(-1, 1, self._load.max() + 1)
            yield f"random mix {mix}", each[self._load]

    def misses(self, shares: Floats | float) -> dict[str, Miss] | None:
        """Each model's miss when each leg changes by its share, or None if AC has no solution."""
        feeder, shares = self._feeder, np.broadcast_to(shares, self._load.shape)
        whole = np.zeros(len(feeder.background.names))
        whole[self._load] = shares
        whole[self._load[shares != whole[self._load]]] = 0
        feeder.background.set(feeder.background.nominal_kva * (1 + whole))
        feeder.set_powers(((shares - whole[self._load]) * self._kva)[self._shared])
        if (true := feeder.solve()) is None:
            return None
        return {
            name: Miss.between(model.predict(self._points, shares * self._kva), true)
            for name, model in self.models.items()
        }
