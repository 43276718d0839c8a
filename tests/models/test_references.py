"""Kernels beside independent references."""

import math

import numpy as np
import pytest
from river.drift import PageHinkley

from tickwise_models.combine import drift
from tickwise_models.members.fuzzy import clustering, ellipsoids
from tickwise_models.numeric import ridge
from tickwise_models.numeric.jit import entry
from tickwise_models.options import RidgeOptions

# Compiled, as the engine runs them.
learn_ridge, learn_drift = entry(ridge.learn), entry(drift.learn)
learn_shape, reshape = entry(ellipsoids.learn), entry(ellipsoids.reshape)


def test_recursive_ridge_equals_weighted_batch_ridge():
    random = np.random.default_rng(0)
    x, y, weights = random.normal(size=(300, 7)), random.normal(size=300), random.random(300)
    bank = ridge.new_ridge(RidgeOptions(penalty=3, forgetting=1), 7, members=2)
    for sample in zip(x, y, weights, strict=True):
        learn_ridge(bank, 1, *sample)
    expected = np.linalg.solve(x.T * weights @ x + 3 * np.eye(7), x.T * weights @ y)
    np.testing.assert_allclose(bank.coef, [np.zeros(7), expected], atol=1e-12)


def test_with_forgetting_the_penalty_does_not_fade_on_constant_input():
    bank = ridge.new_ridge(RidgeOptions(penalty=10, forgetting=0.99), 3)
    x = np.array([1.0, 1.0, 0.0])
    for _ in range(100_000):
        learn_ridge(bank, 0, x, 1.0, 1.0)
    assert np.abs(bank.inverse).max() < 2 / 10
    expected = np.linalg.solve(100 * np.outer(x, x) + 10 * np.eye(3), 100 * x)
    np.testing.assert_allclose(bank.coef[0], expected, atol=0.03)


def test_a_sample_that_would_overflow_is_refused():
    bank = ridge.new_ridge(RidgeOptions(), 2)
    learn_ridge(bank, 0, np.array([1e200, 1.0]), 1.0, 1.0)
    learn_ridge(bank, 0, np.ones(2), math.nan, 1.0)
    assert not bank.coef.any()
    np.testing.assert_array_equal(bank.inverse, ridge.new_ridge(RidgeOptions(), 2).inverse)


@pytest.mark.parametrize("dimensions", [1, 2, 5])
def test_an_ellipsoid_is_the_covariance_under_fractional_weights(dimensions):
    random = np.random.default_rng(dimensions)
    points = 1000 + random.normal(size=(80, dimensions)) @ random.normal(size=(dimensions,) * 2)
    weights = random.uniform(0.01, 1, 80)
    shapes = ellipsoids.new_ellipsoids(1, dimensions, (0, math.inf))
    for point, weight in zip(points, weights, strict=True):
        learn_shape(shapes, 0, point, weight, 1.0)
    reshape(shapes, 0)
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights))
    axes, offset = shapes.axes[0], points[0] - np.average(points, 0, weights)
    np.testing.assert_allclose(axes.T * shapes.variances[0] @ axes, covariance, atol=1e-9)
    expected = offset @ np.linalg.solve(covariance, offset)
    assert ellipsoids.distance(shapes, 0, points[0]) == pytest.approx(expected, rel=1e-7)


def two_clusters(capacity=4):
    state = clustering.new_clustering(capacity, 2, 2.0, (0.5, 2.0))
    noise = np.random.default_rng(0).normal(size=(200, 2))
    for time, point in enumerate(noise + np.repeat([0, 30], 100)[:, None]):
        clustering.learn(state, point, time)
    return state


def test_a_rule_is_dated_from_the_first_of_its_anomalies():
    state = two_clusters()
    assert state.clusters["since"][: state.status["count"]].tolist() == [0, 100]
    np.testing.assert_allclose(state.shapes.mean[:2], [[0, 0], [30, 30]], atol=0.4)


def test_a_point_a_million_deviations_away_has_activations_that_sum_to_one():
    state = two_clusters()
    clustering.activate(state, np.array([1e6, 1e6]))
    assert state.activation.sum() == pytest.approx(1)


def test_at_the_cap_a_new_rule_replaces_an_idle_one():
    state = two_clusters(capacity=2)
    for time in range(200, 260):
        clustering.learn(state, np.array([90.0, 90.0]), time)
    assert sorted(state.clusters["id"]) == [2, 3]


def test_drift_is_raised_where_rivers_page_hinkley_raises_it():
    random = np.random.default_rng(0)
    errors = np.abs(random.normal(size=3000)) * np.repeat([1, 2, 1, 3, 1, 2], 500)
    ours, theirs = drift.new_drift(0.1, 20), PageHinkley(30, 0.1, 20, alpha=1, mode="up")
    raised, expected = [], []
    for time, error in enumerate(errors):
        theirs.update(error)
        raised += [time] * learn_drift(ours, error, time)
        expected += [time] * bool(theirs.drift_detected)
    assert raised == expected
    assert len(raised) >= 3
