"""A coordinator's closed-form update, against a solver."""

import cvxpy as cp
import numpy as np
import pytest

from feederflex.schemes.consensus.terms import CAP_MARGIN, LIMIT_VALUE, Terms


@pytest.mark.parametrize("seed", range(16))
def test_the_update_is_the_minimiser(seed):
    random = np.random.default_rng(seed)
    wish, rho = random.normal(2, 4, (1, 12)), 10 ** random.uniform(-2, 2, (1, 1))
    flatness, energy = 10 ** random.uniform(-3, 0, 2)
    hard, limited = seed % 2, seed % 4 == 1
    terms = Terms(
        flatness,
        energy,
        cap_kw=random.uniform(1, 5, (1, 1)),
        cap_value=hard * 10 ** random.uniform(0, 3),
        cap_weight=(1 - hard) * random.uniform(0.1, 2),
        price=random.normal(0, 0.1),
        low_kw=random.uniform(-1, 0, (1, 12)) if limited else -np.inf,
        high_kw=random.uniform(0.2, 1, (1, 12)) if limited else np.inf,
    )
    if limited:
        terms = Terms(**vars(terms) | {"cap_kw": np.full((1, 1), 100.0)})
    z = cp.Variable((1, 12))
    over = cp.pos(cp.abs(z) - terms.cap_kw * (1 - hard * CAP_MARGIN))
    cost = flatness * cp.sum_squares(z - cp.mean(z)) + energy * 12 * cp.square(cp.mean(z))
    cost += terms.price * cp.sum(z) + rho[0, 0] / 2 * cp.sum_squares(z - wish)
    cost += terms.cap_value * cp.max(over) + terms.cap_weight * cp.sum_squares(over)
    if limited:
        cost += LIMIT_VALUE * cp.sum(cp.pos(z - terms.high_kw) + cp.pos(terms.low_kw - z))
    cp.Problem(cp.Minimize(cost)).solve(solver=cp.CLARABEL)
    assert terms.nearest(wish, rho) == pytest.approx(z.value, abs=2e-3)
