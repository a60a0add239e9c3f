"""Which homes form a group, and each group's cap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from feederflex.arrays import Floats, Ints
from feederflex.grid.engine import Engine
from feederflex.grid.points import legs, terminals
from feederflex.grid.survey import FeederModel
from feederflex.schemes.consensus.settings import Consensus
from feederflex.study import Study

REST = "feeder"
"""The group of the homes that are under no transformer, or in no named group."""
_REGULATOR_RATIO = 1.25


@dataclass(frozen=True)
class Supply:
    """The transformers that feed one connected piece of a voltage level: one, a bank or a mesh."""

    transformers: tuple[str, ...] = ()
    rating_kva: float = np.inf

    @property
    def name(self) -> str:
        return min(self.transformers, default=REST)


@dataclass(frozen=True)
class Grouping:
    names: tuple[str, ...]
    of_home: Ints
    dwellings: Floats
    cap_kw: Floats
    """Infinite for a group with none."""
    supplies: tuple[Supply, ...]

    def branch_rows(self, model: FeederModel) -> list[list[int]]:
        """For each group, its transformers' rows among the feeder's rated branches."""
        rows: dict[str, list[int]] = {}
        for row, (branch, _) in enumerate(model.branches):
            rows.setdefault(branch, []).append(row)
        return [
            [row for name in supply.transformers for row in rows.get(f"transformer.{name}", ())]
            for supply in self.supplies
        ]


_last: list[tuple[Study, Grouping]] = []


def grouping(study: Study) -> Grouping:
    """It needs the feeder compiled, so the last answer is kept."""
    if not _last or _last[0][0] is not study:
        _last[:] = [(study, _grouping(study))]
    return _last[0][1]


def coordinators(study: Study) -> int:
    return min(study.settings(Consensus).coordinators, len(grouping(study).names))


def _grouping(study: Study) -> Grouping:
    settings, roster = study.settings(Consensus), study.roster
    under = supplies(study.feeder, roster.points)
    labels = [supply.name for supply in under]
    if settings.groups == "named":
        labels = [group or REST for group in roster.groups]
    number = {name: index for index, name in enumerate(dict.fromkeys(labels))}
    of_home = np.array([number[label] for label in labels])
    found: list[set[Supply]] = [set() for _ in number]
    for group, supply in zip(of_home, under, strict=True):
        found[group].add(supply)
    own = tuple(each.pop() if len(each) == 1 else Supply() for each in found)
    rated, given = study.scenario.feeder.ratings != "none", settings.group.cap_kw
    caps = [supply.rating_kva if rated and given != "none" else np.inf for supply in own]
    if isinstance(given, dict):
        caps = [given.get(name, cap) for name, cap in zip(number, caps, strict=True)]
    elif not isinstance(given, str):
        caps = [given] * len(number)
    dwellings = np.bincount(of_home, roster.dwellings).astype(float)
    return Grouping(tuple(number), of_home, dwellings, np.array(caps, float), own)


def supplies(model: FeederModel, connections: Sequence[str]) -> list[Supply]:
    """The nearest transformers above each connection. Regulators do not count."""
    engine = Engine(model.script)
    circuit, element = engine.dss.Circuit, engine.dss.CktElement
    bus = {name.lower(): index for index, name in enumerate(circuit.AllBusNames())}

    def ends() -> list[int]:
        return [bus[name.split(".")[0].lower()] for name in element.BusNames()]

    steps = {}
    for transformer in engine.each("Transformers"):
        windings = []
        for winding in range(transformer.NumWindings(), 0, -1):
            transformer.Wdg(winding)
            windings.append(transformer.kV())
        if max(windings) > _REGULATOR_RATIO * min(windings):
            steps[element.Name().lower()] = ends(), transformer.kVA()
    joins = []
    more = circuit.FirstPDElement()
    while more:
        closed = not any(element.IsOpen(end + 1, 0) for end in range(element.NumTerminals()))
        if closed and element.Name().lower() not in steps:
            joins += [(ends()[0], other) for other in ends()[1:]]
        more = circuit.NextPDElement()
    count, piece = connected_components(_graph(joins, len(bus)), directed=False)
    links = [(piece[at[0]], piece[other]) for at, _ in steps.values() for other in at[1:]]
    sources = [piece[ends()[0]] for _ in engine.each("Vsources")]
    depth = dijkstra(_graph(links, count), False, sources, unweighted=True, min_only=True)
    feeding: dict[int, dict[str, float]] = {}
    for name, (at, kva) in steps.items():
        for below in piece[at][depth[piece[at]] > depth[piece[at]].min()]:
            feeding.setdefault(below, {})[name.partition(".")[2]] = kva
    fed = {below: Supply(tuple(kva), sum(kva.values())) for below, kva in feeding.items()}
    return [fed.get(piece[bus[terminals(legs(c)[0])[0]]], Supply()) for c in connections]


def _graph(edges: Sequence[tuple[int, int]], size: int) -> sp.csr_matrix:
    first, second = np.array(edges, int).reshape(-1, 2).T
    return sp.csr_matrix((np.ones(len(first)), (first, second)), shape=(size, size))
