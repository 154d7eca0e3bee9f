"""The kernels against obvious slow versions."""

import itertools

import numpy as np
import pytest
from scipy import optimize, sparse

from geoloc.solvers.market_share.constraints import FREE, OPEN, Constraints, project, propagate
from geoloc.solvers.market_share.market import lifted_gains

SITES = 8
PLANS = np.array(list(itertools.product([0, 1], repeat=SITES)))


def constraints(rng, margin):
    matrix = rng.integers(-2, 4, (4, SITES)) * (rng.random((4, SITES)) < 0.6)
    limits = matrix @ rng.uniform(0.1, 0.9, SITES) + margin
    return matrix, limits, Constraints.of(sparse.csr_array(matrix), limits)


@pytest.mark.parametrize("seed", range(5))
def test_lifted_tangents_lie_above_every_plan_and_below_plain_ones(seed):
    rng = np.random.default_rng(seed)
    odds = np.exp(rng.normal(-1, 3, (SITES, 1))) * (rng.random((SITES, 1)) < 0.8)
    pull, one = PLANS @ odds[:, 0], np.ones(1)
    for level in (0.0, 1e-6, 0.2, 0.6, 0.999):
        lifted = level**2 + PLANS @ lifted_gains(odds, np.arange(SITES), one, one, level * one)
        assert (pull / (1 + pull) <= lifted + 1e-12).all()
        assert (lifted <= level**2 + (1 - level) ** 2 * pull + 1e-12).all()


@pytest.mark.parametrize("seed", range(10))
def test_projection_finds_the_nearest_point(seed):
    rng = np.random.default_rng(seed)
    matrix, limits, rows = constraints(rng, 0.1)
    start, step = rng.normal(0.5, 1, SITES), rng.uniform(0.3, 3, SITES)
    nearest = optimize.minimize(
        lambda x: (x - start) ** 2 @ (1 / step),
        np.full(SITES, 0.5),
        method="SLSQP",
        bounds=[(0, 1)] * SITES,
        constraints=optimize.LinearConstraint(matrix, ub=limits),
        tol=1e-12,
    ).x
    multipliers = rng.random(len(limits))
    project(rows, multipliers, start, step, 2_000)
    assert start == pytest.approx(nearest, abs=1e-4)
    assert (multipliers >= 0).all()


@pytest.mark.parametrize("seed", range(20))
def test_propagation_and_restriction_keep_the_same_plans(seed):
    rng = np.random.default_rng(seed)
    matrix, limits, rows = constraints(rng, -0.5)
    state = rng.choice(3, SITES, p=[0.15, 0.15, 0.7]).astype(np.int8)

    def agreeing():
        return PLANS[((state == PLANS) | (state == FREE)).all(axis=1)]

    wanted = [plan.tolist() for plan in agreeing() if (matrix @ plan <= limits).all()]
    if not propagate(rows, state):
        assert not wanted
        return
    free = np.flatnonzero(state == FREE)
    left, kept = rows.restricted(free, state)
    part = sparse.csr_array((left.values, left.sites, left.starts), (len(kept), len(free)))
    assert left.limits == pytest.approx((limits - matrix @ (state == OPEN))[kept])
    assert [x.tolist() for x in agreeing() if (part @ x[free] <= left.limits).all()] == wanted
