"""Shapley shares of the games (63) and (64), and what is paid for them."""

import numpy as np

from feederflex.arrays import Floats

# A joint change below this, in kW, is the solvers' rounding.
_NO_CHANGE_KW = 1e-3


def shapley(changes_kw: Floats) -> Floats:
    """Each player's share, from its (player, step) change of profile. They sum to one.

    A coalition is worth `|sum of its changes|**2 / |D|**2`, with `D` the sum of all. Each product
    of two players' changes is split evenly between them, which leaves `d @ D / D @ D`. If nothing
    changed, the game has no value, and the players are alike.
    """
    total = changes_kw.sum(axis=0)
    if np.abs(total).max() < _NO_CHANGE_KW:
        return np.full(len(changes_kw), 1 / len(changes_kw))
    return changes_kw @ total / (total @ total)


def payments(shares: Floats, gain: float) -> Floats:
    """Nobody is charged: a negative share gets nothing, and a loss is not shared."""
    owed = np.maximum(shares, 0)
    return max(gain, 0) * owed / owed.sum()


def day_gain(
    selfish_kw: Floats, agreed_kw: Floats, price_per_kw: Floats, peak_value: float
) -> float:
    """The saving on the society's bill, plus the value of the peak avoided."""
    avoided_kw = np.abs(selfish_kw).max() - np.abs(agreed_kw).max()
    return float(price_per_kw @ (selfish_kw - agreed_kw) + peak_value * avoided_kw)
