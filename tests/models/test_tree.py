"""Fuzzy decision trees: the method, the member of the blend, and the river forecaster."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from support.series import changes, predictable, prices
from tickwise_models.estimators.fuzzy_decision_tree import FuzzyDecisionTree
from tickwise_models.forecaster import Forecaster
from tickwise_models.members.tree.fitting import Recipe, fit, new_classifier
from tickwise_models.members.tree.forest import trace
from tickwise_models.members.tree.indicators import AVERAGES, advance
from tickwise_models.members.tree.sets import ALPHA_CUT, expand, partition
from tickwise_models.options import Options
from tickwise_models.options.tree import TreeOptions

RECIPE = Recipe(
    classifier="gini",
    composite=True,
    shape="triangular",
    sets=7,
    target_sets=9,
    trees=4,
    combinations=16,
    depth=6,
)
MEMBERSHIPS = {
    "triangular": lambda distance: 1 - distance,
    "trapezoidal": lambda distance: np.interp(distance, [0.25, 0.75], [1, 0]),
    "gaussian": lambda distance: 0.5 ** (2 * distance) ** 2,
}


@pytest.mark.parametrize("composite", [False, True])
@pytest.mark.parametrize("shape", MEMBERSHIPS)
def test_a_value_takes_its_best_set_or_all_above_the_cut(shape, composite):
    values = np.random.default_rng(0).uniform(-1, 5, (300, 1))
    taken = expand(partition(np.array([[0.0], [4.0]]), 5, shape, composite), values, 2, 0)
    memberships = MEMBERSHIPS[shape](np.abs(values.clip(0, 4) - np.arange(5)))
    for sets, degrees in zip(taken, memberships, strict=True):
        expected = np.flatnonzero(degrees > ALPHA_CUT) if composite else [degrees.argmax()]
        assert set(sets.ravel()) == set(expected)


def test_a_wide_row_expands_to_no_more_than_the_limit():
    table = np.random.default_rng(0).normal(size=(50, 70))
    assert expand(partition(table, 5, "triangular", True), table, 8, 0).shape == (50, 8, 70)


@pytest.mark.parametrize("composite", [False, True])
@pytest.mark.parametrize("classifier", ["entropy", "gini", "forest"])
def test_the_kernel_agrees_with_sklearn_over_every_combination(classifier, composite):
    recipe = replace(RECIPE, classifier=classifier, composite=composite)
    table = np.random.default_rng(0).normal(size=(300, 4))
    table[:, 3] += 2 * table[:, 0] * table[:, 1]
    forest = fit(recipe, table[:, :3], table[:, 3], seed=3)

    outcomes = partition(table[:, 3:], 9, "triangular", composite)
    flat = expand(np.concatenate([forest.partitions, outcomes]), table, 16, 0).reshape(-1, 4)
    theirs = new_classifier(recipe, 3).fit(flat[:, :3], flat[:, 3])
    peaks = np.linspace(table[:, 3].min(), table[:, 3].max(), 9)
    queries = np.random.default_rng(1).normal(0, 2, (40, 3))
    for query, sets in zip(queries, expand(forest.partitions, queries, 8, 0), strict=True):
        if classifier == "forest":
            said = theirs.classes_[[tree.predict(sets).astype(int) for tree in theirs.estimators_]]
        else:
            said = theirs.predict(sets)
        ours = trace(forest, query)
        expected = peaks[said].mean(), peaks[said].std(), peaks[said].mean()
        assert (ours.mean, ours.deviation, ours.terms.sum()) == pytest.approx(expected, abs=1e-9)


def test_the_indicators_match_their_textbook_forms():
    close = pd.Series(predictable(200))
    moves = close.diff().fillna(0.0)
    averages, ours = np.zeros(1, AVERAGES)[0], np.empty((200, 4))
    for change, out in zip(moves, ours, strict=True):
        advance(averages, change, 0.0, out)
    up, down = ((s * moves).clip(lower=0).ewm(alpha=1 / 14, adjust=False).mean() for s in (1, -1))
    fast, slow = (close.ewm(span=span, adjust=False).mean() for span in (12, 26))
    expected = np.transpose([100 * up / (up + down), close - fast, fast - slow])
    np.testing.assert_allclose(ours[1:, :3], expected[1:], atol=1e-9)


def member(values, drivers=(), spans=0.0, **options):
    settings = Options(models=("tree",), tree=TreeOptions(**options))
    forecaster = Forecaster(settings, ["log"] * len(drivers))
    batch = forecaster.run(np.arange(len(values)), values, np.transpose(drivers), spans)
    return forecaster.refitters.members["tree"], batch


def test_the_member_forecasts_nothing_until_its_first_fit():
    assert member(predictable(220))[0].rules().rules == []
    tree, batch = member(predictable(221))
    assert np.flatnonzero(batch.scaled[0]).tolist() == [220]
    assert {rule.since for rule in tree.rules().rules} == {220}


def test_the_active_rules_hold_and_make_up_the_forecast():
    tree, batch = member(predictable(700), composite=False)
    active, *others = tree.rules().rules
    assert (active.activation, active.constant) == (1, batch.scaled[0, -1])
    assert len(others) == 11
    assert [r.support for r in others] == sorted((r.support for r in others), reverse=True)
    for rule in active, *others:
        assert len({clause.input for clause in rule.clauses}) == len(rule.clauses)
    last = next(clause for clause in active.clauses if clause.input == 0)
    assert (last.low or -math.inf) <= batch.inputs[-1, 0] <= (last.high or math.inf)


def leading_input(tree):
    return np.abs(tree.explain().terms).argmax()


def test_the_member_finds_a_driver_that_leads():
    moves = changes(701)
    moves[-1] = 0.02
    tree, batch = member(prices(moves[:-1]), [prices(moves[1:])])
    assert leading_input(tree) == batch.inputs.shape[1] - 1
    assert batch.scaled[0, -1] > 0.5


def test_a_driver_that_the_member_uses_changes_no_earlier_forecast():
    moves = changes(701)
    values, driver = prices(moves[:-1]), prices(moves[1:])
    altered = driver * np.where(np.arange(700) >= 650, np.exp(-3 * moves[651]), 1)
    plain, other = (member(values, [each])[1].scaled[0] for each in (driver, altered))
    assert np.flatnonzero(plain != other)[0] == 650


def test_the_member_finds_a_range_that_leads():
    moves = changes(701)
    values = prices(moves[:-1])
    tree, _ = member(values, spans=values * np.where(moves[1:] > 0, 0.03, 0.003))
    assert leading_input(tree) == len(tree.explain().terms) - 1


def test_a_forest_of_the_member_explains_itself():
    tree, batch = member(predictable(700), classifier="forest")
    assert sum(tree.explain().terms) == pytest.approx(batch.scaled[0, -1])
    assert len(tree.rules().rules) == 12


LARGEST = TreeOptions(classifier="forest", max_rules=32, window=10_000, delay=200)


@pytest.mark.parametrize(
    ("tree", "lags", "drivers", "limit"),
    [(TreeOptions(), 3, 2, 150_000), (LARGEST, 64, 32, 600_000)],
)
def test_the_state_is_bounded(tree, lags, drivers, limit):
    arrays = Forecaster(Options(models=("tree",), tree=tree, lags=lags), ["log"] * drivers).arrays()
    assert sum(array.nbytes for name, array in arrays.items() if name.startswith("tree")) < limit


@pytest.mark.parametrize("build", [TreeOptions, FuzzyDecisionTree])
@pytest.mark.parametrize("bad", [{"classifier": "oak"}, {"shape": "round"}, {"sets": 1}])
def test_a_bad_option_is_refused_by_name(build, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        build(**bad)


def test_the_estimator_uses_a_driver_and_survives_pickling_and_bad_input():
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 261)
    model, values = FuzzyDecisionTree(drivers=["hint"], every=50), signs.cumsum()
    for t in range(260):
        model.learn_one(values[t], {"hint": signs[t + 1]})
        if t == 230:
            model = pickle.loads(pickle.dumps(model))
    with pytest.raises(ValueError, match="hint"):
        model.learn_one(1.0, {"hint": math.nan})
    assert model.forecast(1) == pytest.approx([values[260]])
    assert model.importances()["hint"] == pytest.approx(1)
    low, high = model.rules()[0].bounds["hint"]
    assert low < signs[260] < high
    with pytest.raises(ValueError, match="1 to 1 steps ahead"):
        model.forecast(2)


def test_the_estimator_says_no_change_before_a_fit_and_on_a_flat_series():
    model = FuzzyDecisionTree(horizon=2, first=30)
    for _ in range(29):
        model.learn_one(7)
    assert (model.forecast(2), model.interval()) == ([7, 7], (-math.inf, math.inf))
    model.learn_one(7)
    assert (model.forecast(2), model.interval()) == ([7, 7], (7, 7))
