"""The evolved TSK system: its mathematics, its search, the blend member and the estimator."""

import pickle
import random
from itertools import product

import numpy as np
import pytest
from benchmarks.tsk_paper import chaotic_task, tsk_errors
from river import checks

from support.series import changes, predictable, prices
from tickwise_models.estimators.evolved_tsk import EvolvedTSK
from tickwise_models.forecaster import Forecaster
from tickwise_models.members.tsk import evolution
from tickwise_models.members.tsk.evolution import evolve, least_squares
from tickwise_models.members.tsk.grid import design, new_grid, place_sets
from tickwise_models.options import Options
from tickwise_models.options.tsk import TskOptions


def reference_design(grid, inputs):
    """The textbook form, rule by rule."""
    places = inputs[:, grid.antecedents]
    dimensions, sets = grid.centres.shape
    firing = np.ones((len(inputs), sets**dimensions))
    for rule, cell in enumerate(product(range(sets), repeat=dimensions)):
        for j, k in enumerate(cell):
            firing[:, rule] *= np.exp(
                -0.5 * ((places[:, j] - grid.centres[j, k]) / grid.widths[j, k]) ** 2
            )
    firing /= firing.sum(axis=1, keepdims=True)
    local = np.c_[np.ones(len(inputs)), places]
    return np.hstack([*(strength[:, None] * local for strength in firing.T), inputs])


def reference_ridge(regressors, targets, penalty):
    width = regressors.shape[1]
    stacked = np.vstack([regressors, penalty**0.5 * np.eye(width)])
    coef, loss, *_ = np.linalg.lstsq(stacked, np.r_[targets, np.zeros(width)], rcond=None)
    return coef, loss.item()


def bent(count=300):
    inputs = np.random.default_rng(0).normal(size=(count, 3))
    return inputs, np.abs(inputs[:, 0] - 0.5) + inputs[:, 2]


def forecast(values, *drivers, lags=3, **tsk):
    options = Options(models=("tsk",), lags=lags, tsk=TskOptions(**tsk))
    forecaster = Forecaster(options, ["log"] * len(drivers))
    batch = forecaster.run(10**9 * np.arange(1, 1 + len(values)), values, np.transpose(drivers))
    return forecaster.refitters.members["tsk"], batch


@pytest.mark.parametrize(("antecedents", "sets"), [([1], 9), ([2, 0], 4), ([0, 1, 2], 2)])
def test_regressors_and_least_squares_match_the_reference(antecedents, sets):
    (inputs, targets), grid = bent(), new_grid(antecedents, sets)
    place_sets(grid, np.random.default_rng(1).uniform(-1, 1, grid.genes.shape))
    expected = reference_design(grid, inputs)
    np.testing.assert_allclose(design(grid, inputs), expected, atol=1e-12)
    coef, loss = least_squares(expected, targets, 2.0)
    right_coef, right_loss = reference_ridge(expected, targets, 2.0)
    np.testing.assert_allclose(coef, right_coef, atol=1e-9)
    assert loss == pytest.approx(right_loss)


def test_far_from_every_set_the_nearest_rule_fires():
    constants = design(new_grid([0], 3), np.array([[1e6]]))[0, :6:2]
    assert constants == pytest.approx([0, 0, 1])


def test_the_search_is_seeded_and_keeps_to_its_budget_and_bounds(monkeypatch):
    losses, grid = [], new_grid([0, 1], 3)

    def counted(*arguments):
        coef, loss = least_squares(*arguments)
        losses.append(loss)
        return coef, loss

    monkeypatch.setattr(evolution, "least_squares", counted)
    first, again, other = (
        evolve(grid, *bent(), penalty=0.1, evaluations=95, seed=seed) for seed in (0, 0, 1)
    )
    assert len(losses) == 3 * 95
    assert first.tolist() == again.tolist() != other.tolist()
    assert np.abs(first).max() <= 1
    assert not grid.genes.any()

    best = min(losses[:95])
    assert best < losses[0]
    place_sets(grid, first)
    evolve(grid, *bent(), penalty=0.1, evaluations=2, seed=0)
    assert losses[-2] == best  # a warm start begins where the last search ended


# The search magnifies rounding: six steps ahead it reaches 0.52 on one processor, 0.54 on another.
@pytest.mark.parametrize(("ahead", "share"), [(1, 0.5), (6, 0.58)])
def test_evolving_the_sets_cuts_the_error_on_mackey_glass(ahead, share):
    task = chaotic_task(ahead=ahead)
    assert tsk_errors(task, 2, 0.0, 1500)[1] <= share * tsk_errors(task, 2, 0.0, 0)[1]


def test_live_consequents_equal_batch_ridge():
    model, batch = forecast(predictable(400), evaluations=0, forgetting=1.0, penalty=5.0)
    regressors, targets = (
        reference_design(model.state.system.grid, batch.inputs),
        batch.steps["target"],
    )
    known = np.flatnonzero(~np.isnan(targets))
    coef, _ = reference_ridge(regressors[known - 1], targets[known], 5.0)
    assert batch.scaled[0, -1] == pytest.approx(regressors[-1] @ coef)


def test_evolved_sets_take_effect_after_the_delay():
    even, evolved = (
        forecast(predictable(150), first=100, delay=7, evaluations=budget)[1].scaled[0]
        for budget in (0, 50)
    )
    assert np.flatnonzero(even != evolved)[0] == 107


def test_it_learns_a_bend_that_a_line_cannot():
    moves = changes(4000)
    for t in range(1, len(moves)):
        moves[t] += 0.8 * abs(moves[t - 1]) - 0.009
    batch = Forecaster(Options(models=("tsk", "ridge"))).run(np.arange(4000), prices(moves))
    tsk, line = (batch.scaled[:, 2000:-1] - batch.steps["target"][2001:]).std(axis=1)
    assert tsk < 0.95 * line


def test_the_consequents_see_a_leading_driver():
    moves = changes(1001)
    model, _ = forecast(prices(moves[:-1]), prices(moves[1:]))
    for rule in model.rules().rules:
        assert max(rule.importance, key=lambda pair: pair[1])[0] == 9


@pytest.mark.parametrize(("lags", "sets"), [(1, 3), (3, 2), (3, 9)])
def test_the_rules_shown_are_few_and_give_the_forecast(lags, sets):
    model, batch = forecast(predictable(300), lags=lags, sets=sets, evaluations=20)
    rules, inputs = model.rules().rules, batch.inputs[-1]
    assert len(rules) == min(12, sets ** min(lags, 2))
    assert {tuple(clause.input for clause in rule.clauses) for rule in rules} == {(0, 1)[:lags]}
    strengths = model.state.system.grid.strengths
    assert set(np.flatnonzero(strengths >= 0.1) + 1) <= {rule.id for rule in rules}
    assert sum(model.explain().terms) == pytest.approx(batch.scaled[0, -1])
    if sets < 9:
        said = [r.constant + sum(c * inputs[j] for j, c in r.coefficients) for r in rules]
        assert np.dot(said, [r.activation for r in rules]) == pytest.approx(batch.scaled[0, -1])


@pytest.mark.parametrize(
    ("shift", "stretch", "words"),
    [
        (0, 0, ["falling", "flat", "rising"]),
        (1, -1, ["falling", "edging up", "rising"]),
        (1, 1, ["falling or flat", "flat", "rising"]),
    ],
)
def test_words_agree_with_their_ranges(shift, stretch, words):
    model, _ = forecast(predictable(10), lags=1)
    place_sets(model.state.system.grid, np.repeat([shift, stretch], 3).reshape(2, 1, 3))
    rules = sorted(model.rules().rules, key=lambda rule: rule.id)
    assert [rule.clauses[0].word for rule in rules] == words


def test_the_estimator_passes_rivers_checks():
    random.seed(0)
    checks.check_estimator(EvolvedTSK(first=60, evaluations=20))


def test_the_estimator_is_the_same_in_a_batch_a_loop_and_a_pickle_across_refits():
    (inputs, targets), model = bent(), EvolvedTSK(first=50, every=70, evaluations=30)
    expected, found = model.clone().run(inputs, targets), []
    for row, target in zip(inputs, targets, strict=True):
        model = pickle.loads(pickle.dumps(model))
        found.append(model.predict_one(dict(enumerate(row))))
        model.learn_one(dict(enumerate(row)), target)
    assert found == expected.tolist()


def test_the_estimator_gains_by_evolving_and_states_its_rules_in_the_datas_units():
    inputs, targets = bent(1000)
    even, evolved = (EvolvedTSK([0], sets=2, evaluations=budget) for budget in (0, 200))
    errors = [(m.run(100 * inputs + 7, targets) - targets)[700:].std() for m in (even, evolved)]
    assert errors[1] < 0.7 * errors[0]
    for rule, far in zip(evolved.rules(), (-400.0, 400.0), strict=True):
        said = rule["intercept"] + far * rule["weights"][0] + 50 * rule["weights"][2]
        assert evolved.predict_one({0: far, 1: 0.0, 2: 50.0}) == pytest.approx(said, rel=0.02)


def test_an_antecedent_may_appear_after_the_warm_up():
    (inputs, targets), model = bent(1500), EvolvedTSK([0], window=300)
    model.run(inputs[:50, 1:], targets[:50], names=[1, 2])
    assert (model.run(inputs, targets) - targets)[-200:].std() < 0.1


@pytest.mark.parametrize(
    "bad", [{"sets": 1}, {"antecedents": "ab"}, {"antecedents": [0, 0]}, {"antecedents": range(6)}]
)
def test_unusable_settings_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        EvolvedTSK(**bad)
