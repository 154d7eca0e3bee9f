"""Each part of the dispersion solvers against an obvious slow version."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import null_space

from geoloc._clock import Deadline
from geoloc.solvers.dispersion import independent, relaxation
from geoloc.solvers.dispersion.clusters import Clusters
from geoloc.solvers.dispersion.relaxation import Quadratic, Tangent, concave_shift, summit
from tests.solvers.covering.site_cases import distances

NEVER = Deadline(np.inf)


def largest_independent(clash):
    return nx.max_weight_clique(nx.from_numpy_array(~clash), None)[1]


def test_reduction_search_and_tree_agree_with_networkx(monkeypatch):
    monkeypatch.setattr(independent, "_SLICE", 500)  # so that the kernels stop and go on
    for seed in range(12):
        rng = np.random.default_rng(seed)
        apart = distances(rng, size := int(rng.choice([40, 64, 90])))
        clash = apart <= np.quantile(apart, 0.4)
        most = largest_independent(clash)
        kept = independent.undominated(clash, np.ones(size, bool), NEVER)
        assert largest_independent(clash[np.ix_(kept, kept)]) == most
        assert independent.branch(clash, most + 1, np.inf, NEVER).impossible
        assert not independent.branch(clash, most, 1, NEVER).impossible
        assert independent.search(clash, np.arange(most + 1), 100, rng, NEVER) is None
        searched = independent.search(clash, np.arange(most), 20_000, rng, NEVER)
        for found in (searched, independent.branch(clash, most, np.inf, NEVER).chosen):
            assert (clash[np.ix_(found, found)] == np.eye(most)).all()


def test_clusters_are_as_far_apart_as_their_farthest_sites():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        apart, cap = distances(rng, 90), rng.random(90)
        clusters = Clusters(apart, cap)
        assert clusters.narrow(1.0, NEVER) and clusters.far.diagonal().max() <= 1.0
        assert sorted(np.concatenate(clusters.members)) == list(range(90))
        assert clusters.cap.tolist() == [cap[members].max() for members in clusters.members]
        for (a, one), (b, other) in combinations(enumerate(clusters.members), 2):
            assert clusters.far[a, b] == clusters.far[b, a] == apart[np.ix_(one, other)].max()


@pytest.mark.parametrize("direct", [0, 400])
def test_the_shift_is_enough_and_not_much_more(direct, monkeypatch):
    monkeypatch.setattr(relaxation, "_DIRECT", direct)
    monkeypatch.setattr(relaxation, "_BLOCK", 32)
    basis = null_space(np.ones((1, 100)))
    for seed in range(12):
        apart = distances(np.random.default_rng(seed), 100)
        needed = np.linalg.eigvalsh(basis.T @ apart @ basis)[-1]
        assert needed <= concave_shift(apart, NEVER) <= max(1.1 * needed, 1e-4)
        with monkeypatch.context() as patch:
            patch.setattr(relaxation, "_estimate", lambda *args: 0.0)
            assert needed <= concave_shift(apart, NEVER)


def test_no_plan_lies_above_a_tangent():
    masks = np.eye(11, dtype=bool)[list(combinations(range(11), 4))].any(axis=1)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        model = Quadratic(distances(rng, 11), rng.uniform(0, 5, 11), 3.0, 4)
        values, shift = np.array([model.value(x) for x in masks]), concave_shift(model.apart, NEVER)
        assert model.evident_bound(Deadline(0)) >= model.evident_bound(NEVER) >= values.max()
        bounds = []
        for point in (summit(model, shift, masks[0], NEVER), masks[seed] * 1.0, masks.mean(axis=0)):
            tangent = Tangent.at(model, shift, point)
            bound, if_open, if_closed = tangent.bounds(4)
            assert (masks @ tangent.slope + tangent.intercept >= values - 1e-9).all()
            assert (if_open >= (masks * values[:, None]).max(axis=0) - 1e-9).all()
            assert (if_closed >= (~masks * values[:, None]).max(axis=0) - 1e-9).all()
            bounds.append(bound)
        assert bounds[0] <= min(bounds) + 1e-3
