"""What the DSO can move in a step, and what each move costs: (12), and the terms of (1)."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import scipy.sparse as sp

from feederflex.arrays import Bools, Complexes, Floats, Ints
from feederflex.grid.placement import resolve
from feederflex.grid.points import legs
from feederflex.schemes.market.messages import BLOCKS, Demand
from feederflex.schemes.market.network import MarketView
from feederflex.schemes.market.settings import Market
from feederflex.study import Study

_SMALLEST_KW = 1e-6
# So that a generator gives reactive power only where that is of use.
_KVAR_COST = 1e-4


class Use(IntEnum):
    HOMES = 0
    SHED = 1
    UNCLEARED = 2
    GENERATED = 3
    REACTIVE = 4


@dataclass(frozen=True)
class Levers:
    """A handle is a node of homes, a generator's kW or kvar, or a load. It moves in blocks.

    With no block in use, homes draw what they prefer, every load is served and generators are off.
    """

    effect: Any
    """(point, handle): the complex power that one more unit of a handle draws."""
    handle: Ints
    """Of each block, as are the rest."""
    sign: Floats
    least: Floats
    most: Floats
    cost_per_kwh: Floats
    use: Ints

    @property
    def moves(self) -> Any:
        """(handle, block)"""
        blocks = np.arange(len(self.handle))
        shape = (self.effect.shape[1], len(blocks))
        return sp.csr_array((self.sign, (self.handle, blocks)), shape=shape)

    def span(self, chosen: Bools | bool = True) -> tuple[Floats, Floats]:
        """How far the chosen blocks can move each handle down, and up."""
        down, up = (self.moves @ (self.most * chosen * (self.sign == s)) for s in (-1, 1))
        return down, up

    def held_near(self, blocks: Floats, toll_per_kwh: Floats) -> "Levers":
        """Split each block at `blocks`, so that a move either way costs its handle's toll."""
        toll = toll_per_kwh[self.handle] * (self.use != Use.SHED)
        most = np.concatenate([blocks, self.most - blocks])
        cost = np.concatenate([self.cost_per_kwh - toll, self.cost_per_kwh + toll])
        kept = most > 0
        source = np.flatnonzero(kept) % len(blocks)
        handle, sign, use = self.handle[source], self.sign[source], self.use[source]
        return Levers(self.effect, handle, sign, 0 * most[kept], most[kept], cost[kept], use)

    def total(self, blocks: Floats, use: Use) -> float:
        return float(blocks[self.use == use].sum())


def bid_shares(study: Study, places: list[list[str]]) -> Floats:
    """(bid, place): the share of each place's demand that a bid is for."""
    bids = study.settings(Market).bids
    shares = np.zeros((len(bids), len(places)))
    for row, bid in zip(shares, bids, strict=True):
        named = {leg for found in resolve(study.feeder, bid.point) for leg in legs(found)}
        row[:] = [bid.share * bool(named.intersection(points)) for points in places]
    return shares


class Desk:
    """Turns the scenario's bids and the homes' demand into levers, and blocks back into powers."""

    def __init__(self, view: MarketView) -> None:
        self.view, study = view, view.study
        self.market = study.settings(Market)
        self._nodes, self._homes = len(view.nodes), len(study.roster)
        self._home_bids = bid_shares(study, [legs(node) for node in view.nodes])
        self._load_bids = bid_shares(study, view.load_points)
        self._units = [
            (study.extra_points.index(point), generator, 1 / len(points))
            for generator in self.market.generators
            for points in [resolve(study.feeder, generator.point)]
            for point in points
        ]
        self._extras = len(study.extra_points)
        self._first_load = self._nodes + 2 * self._extras

    def levers(self, demand: Demand, stage: int) -> Levers:
        """In stage one a node's homes bid as its loads do. In stage two they bid for themselves."""
        view, lost = self.view, self.market.lost_load_per_kwh
        nodes, blocks = np.arange(self._nodes), []

        def add(handle: Any, sign: int, size: Any, cost: Any, use: Use) -> None:
            blocks.append(np.array(np.broadcast_arrays(handle, sign, size, cost, use), float))

        def bid(handles: Ints, kw: Floats, shares: Floats, uses: tuple[Use, Use]) -> None:
            for share, given in zip(shares, self.market.bids, strict=True):
                add(handles, -1, kw * share, given.price_per_kwh, uses[0])
            add(handles, -1, kw * (1 - shares.sum(axis=0)), lost, uses[1])

        less_kw, more_kw = _room_kw(demand)
        if stage == 1:
            bid(nodes, view.by_node(less_kw), self._home_bids, (Use.HOMES, Use.HOMES))
            add(nodes, 1, view.by_node(more_kw), lost, Use.HOMES)
        else:
            for sign, kw, values in (
                (-1, less_kw, demand.less_per_kwh),
                (1, more_kw, demand.more_per_kwh),
            ):
                node_kw = view.by_node(kw)
                means = view.by_node(kw[:, None] * values).T / np.maximum(node_kw, _SMALLEST_KW)
                for value in means:  # (30)
                    add(nodes, sign, node_kw / BLOCKS, -sign * value, Use.HOMES)
        for extra, generator, share in self._units:
            real, reactive = [self._nodes + extra], [self._nodes + self._extras + extra]
            add(real, -1, share * generator.max_kw, generator.price_per_kwh, Use.GENERATED)
            for sign in (-1, 1):
                add(reactive, sign, share * generator.max_kvar, _KVAR_COST, Use.REACTIVE)
        load_kw = np.maximum(view.load_kva.real, 0)
        loads = self._first_load + np.arange(len(load_kw))
        bid(loads, load_kw, self._load_bids, (Use.UNCLEARED, Use.SHED))

        table = np.hstack(blocks)
        handle, signs, size, cost, use = table[:, table[2] > _SMALLEST_KW]
        effect = self._effect(demand)
        return Levers(effect, handle.astype(int), signs, 0 * size, size, cost, use.astype(int))

    def shares_kw(self, demand: Demand, handles: Floats) -> Floats:
        """(33) and (34): each home of a node gives the same share of its range."""
        column, p_kw = self.view.column[: self._homes], demand.p_kw
        for sign, kw in zip((-1, 1), _room_kw(demand), strict=True):
            moved = np.maximum(sign * handles[: self._nodes], 0)
            p_kw = p_kw + sign * kw * (moved / np.maximum(self.view.by_node(kw), 1e-12))[column]
        return p_kw

    def kva(self, demand: Demand, handles: Floats) -> Complexes:
        """The homes' powers as the program has them: (31) is a straight line over the range."""
        p_kw = self.shares_kw(demand, handles)
        shear = self._shear(demand)[self.view.column[: self._homes]]
        return p_kw + 1j * (demand.q_kvar + shear * (p_kw - demand.p_kw))

    def generator_kva(self, handles: Floats) -> Complexes:
        p_kw, q_kvar = np.split(handles[self._nodes : self._first_load], 2)
        return p_kw + 1j * q_kvar

    def served(self, handles: Floats) -> Floats:
        load_kw = np.maximum(self.view.load_kva.real, _SMALLEST_KW)
        return np.clip(1 + handles[self._first_load :] / load_kw, 0, 1)

    def _shear(self, demand: Demand) -> Floats:
        kvar = self.view.by_node(demand.q_at_max_kvar - demand.q_at_min_kvar)
        return kvar / np.maximum(self.view.by_node(demand.p_max_kw - demand.p_min_kw), 1e-3)

    def _effect(self, demand: Demand) -> Any:
        view = self.view
        extras, loads = view.column[self._homes :], np.arange(len(view.load_kva))
        columns = np.concatenate([np.arange(self._nodes), extras, extras, self._nodes + loads])
        units = [
            1 + 1j * self._shear(demand),
            np.repeat([1, 1j], self._extras),
            1 + 1j * view.load_kva.imag / np.maximum(view.load_kva.real, _SMALLEST_KW),
        ]
        return sp.csc_array(view.to_points[:, columns] @ sp.diags_array(np.concatenate(units)))


def _room_kw(demand: Demand) -> tuple[Floats, Floats]:
    return (
        np.maximum(demand.p_kw - demand.p_min_kw, 0),
        np.maximum(demand.p_max_kw - demand.p_kw, 0),
    )
