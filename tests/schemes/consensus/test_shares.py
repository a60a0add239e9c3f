"""Shapley shares, against the enumeration of (58)."""

from math import comb

import numpy as np
import pytest

from feederflex.schemes.consensus.shares import day_gain, payments, shapley


def enumerated(changes):
    players = len(changes)
    members = (np.arange(2**players)[:, None] >> np.arange(players)) & 1
    worth = ((members @ changes) ** 2).sum(axis=1) / (changes.sum(axis=0) ** 2).sum()
    return [
        sum(
            (worth[others | 1 << player] - worth[others]) / comb(players - 1, others.bit_count())
            for others in range(2**players)
            if not others >> player & 1
        )
        / players
        for player in range(players)
    ]


@pytest.mark.parametrize("players", range(1, 13))
def test_shares_match_enumeration_and_sum_to_one(players):
    changes = np.random.default_rng(players).normal(0.1, 1, (players, 20))
    assert shapley(changes) == pytest.approx(enumerated(changes), abs=1e-12)
    assert shapley(changes).sum() == pytest.approx(1)


def test_a_thousand_homes_need_no_enumeration():
    sizes = np.arange(1.0, 1001)
    assert shapley(np.outer(sizes, np.sin(np.arange(144)))) == pytest.approx(sizes / sizes.sum())


def test_a_negative_share_is_neither_paid_nor_charged():
    shares = shapley(np.array([[3.0], [1.0], [-2.0]]))
    assert shares == pytest.approx([1.5, 0.5, -1])
    assert payments(shares, 8) == pytest.approx([6, 2, 0])


def test_a_loss_is_not_shared():
    assert payments(np.array([0.4, 0.6]), -3).tolist() == [0, 0]


def test_players_are_alike_when_their_changes_cancel():
    assert shapley(np.array([[1.0, -2], [-1, 2]])).tolist() == [0.5, 0.5]


def test_the_gain_is_the_saving_plus_the_value_of_the_peak_avoided():
    gain = day_gain(np.array([10.0, 2]), np.array([6.0, 7]), np.array([0.3, 0.1]), 2)
    assert gain == pytest.approx(4 * 0.3 - 5 * 0.1 + 2 * 3)
