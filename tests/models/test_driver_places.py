"""A forecaster gains and loses places for drivers, and keeps all else that it has learned."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from support.books import random_book
from support.series import prices
from tickwise_models.forecaster import MODELS, Forecaster
from tickwise_models.inputs.market import MARKET_FIELDS
from tickwise_models.inputs.registry import BOOK, QUOTES, RANGE
from tickwise_models.options import FuzzyOptions, Options
from tickwise_models.options.horizons import Horizon
from tickwise_models.options.msed import MultiscaleOptions
from tickwise_models.options.tree import TreeOptions
from tickwise_models.options.tsk import TskOptions

COUNT, JOIN = 2400, 405  # a refit is under way at that step
LINEAR = "fuzzy", "ridge", "tsk"
SCHEDULE = {"first": 100, "every": 300, "delay": 20, "window": 500}
OPTIONS = Options(
    models=MODELS,
    horizons=(Horizon.of_steps(3),),
    fuzzy=FuzzyOptions(error_lags=1),
    tree=TreeOptions(**SCHEDULE),
    tsk=TskOptions(**SCHEDULE, evaluations=5),
    multiscale=True,
    msed=MultiscaleOptions(first=400, every=100_000, delay=20),
)
NOISE = np.random.default_rng(0).normal(size=(4, COUNT))
FIRST, SECOND = prices(0.01 * NOISE[0]), prices(0.01 * NOISE[1])
VALUES = prices(0.01 * (0.5 * np.roll(NOISE[0], 1) + np.roll(NOISE[1], 1) + 0.7 * NOISE[2]))
LATE = np.where(np.arange(COUNT) < JOIN, np.nan, SECOND)
NONE = np.full(COUNT, np.nan)
SOURCES = QUOTES, BOOK, "tip", RANGE
MARKET = (
    random_book(COUNT)
    .assign(bid=0.9999 * VALUES, ask=1.0001 * VALUES)
    .reindex(columns=list(MARKET_FIELDS))
    .to_numpy(float)
)


def run(forecaster, start, stop, *drivers):
    rows = slice(start, stop)
    given = np.column_stack([*drivers, *[NOISE[3]] * len(forecaster.inputs.users)])[rows]
    times, spans = 10**9 * np.arange(start, stop), 0.01 * VALUES * (1 + NOISE[3] ** 2)
    return forecaster.run(times, VALUES[rows], given, spans[rows], MARKET[rows])


def trained(*drivers, options=OPTIONS, sources=SOURCES, steps=JOIN):
    forecaster = Forecaster(options, ["log"] * len(drivers), sources)
    run(forecaster, 0, steps, *drivers)
    return forecaster


def test_a_driver_joins_at_no_weight_and_every_other_term_stays():
    before = trained(FIRST)
    after = before.with_drivers(["log"])
    old, new = before.detail(), after.detail()
    place = after.inputs.positions("driver")[1]
    level = [each.name for each in after.inputs.of_volatility].index("level of driver 2")
    for was, now in (old, new), (old.horizons["3"], new.horizons["3"]):
        assert (now.forecast, now.upper, now.scores) == (was.forecast, was.upper, was.scores)
        assert now.variance_terms == np.insert(was.variance_terms, level, [0] * 3).tolist()
        for name, member in was.members.items():
            terms = np.insert(member.explanation.terms, place, 0)
            assert terms.any()
            assert now.members[name].explanation.terms == pytest.approx(terms, abs=1e-9)


def test_it_goes_on_as_if_it_had_waited_for_the_driver_from_the_start():
    """With forgetting, the two would put their penalties back at different steps."""
    lasting = {name: replace(getattr(OPTIONS, name), forgetting=1.0) for name in LINEAR}
    options = replace(OPTIONS, **lasting)
    joined = run(trained(FIRST, options=options).with_drivers(["log"]), JOIN, 750, FIRST, SECOND)
    waited = run(trained(FIRST, LATE, options=options), JOIN, 750, FIRST, SECOND)
    np.testing.assert_array_equal(joined.inputs, waited.inputs)
    np.testing.assert_array_equal(joined.variance_inputs, waited.variance_inputs)
    # A reservoir's weights, and the rows that trees draw, depend on the number of inputs.
    own = list(map(MODELS.index, LINEAR))
    np.testing.assert_allclose(joined.scaled[own], waited.scaled[own], atol=1e-12)
    ahead = [OPTIONS.horizon_models.index(name) for name in ("fuzzy", "ridge")]
    np.testing.assert_allclose(
        joined.horizon_forecasts[0, ahead], waited.horizon_forecasts[0, ahead], rtol=1e-12
    )


def test_a_driver_with_no_values_moves_no_model_and_no_pending_forecast():
    joined = run(trained(FIRST).with_drivers(["log"]), JOIN, JOIN + 12, FIRST, NONE)
    alone = run(trained(FIRST), JOIN, JOIN + 12, FIRST)
    np.testing.assert_allclose(joined.scaled, alone.scaled, atol=1e-3)
    for name in ("forecast", "deviation", "skill"):
        np.testing.assert_allclose(joined.horizons[name], alone.horizons[name], rtol=1e-3)
        np.testing.assert_allclose(joined.steps[name], alone.steps[name], rtol=1e-3)


def test_a_driver_that_joins_leaves_the_reservoir_alone():
    joined = run(trained(FIRST).with_drivers(["log"]), JOIN, JOIN + 12, FIRST, SECOND)
    alone = run(trained(FIRST), JOIN, JOIN + 12, FIRST)
    np.testing.assert_allclose(joined.reservoir, alone.reservoir, atol=1e-12)


@cache
def errors(start):
    """Each model's, over the last steps, with the second driver from that step on."""
    forecaster = trained(FIRST, sources=(), steps=start or COUNT - 800)
    if start:
        forecaster = forecaster.with_drivers(["log"])
        run(forecaster, start, COUNT - 800, FIRST, SECOND)
    batch = run(forecaster, COUNT - 800, COUNT, *(FIRST, SECOND)[: len(forecaster.drivers)])
    return np.std(batch.steps["target"][1:] - batch.scaled[:, :-1], axis=1)


@pytest.mark.parametrize("name", MODELS)
def test_a_useful_driver_is_learned_about_as_well_as_from_the_start(name):
    never, always, late = (errors(start)[MODELS.index(name)] for start in (None, 1, JOIN))
    assert always < 0.8 * never
    assert late < 1.05 * always


def test_a_refit_that_is_under_way_ends_the_same_after_a_restore():
    joined = trained(FIRST).with_drivers(["log"])
    run(joined, JOIN, JOIN + 5, FIRST, SECOND)
    restored = Forecaster(OPTIONS, joined.drivers, SOURCES)
    restored.restore(joined.arrays())
    for each in (joined, restored):
        run(each, JOIN + 5, JOIN + 40, FIRST, SECOND)
    assert joined.arrays()["tree.progress"]["fits"] == 2
    assert restored.saved_bytes() == joined.saved_bytes()


def test_forgetting_the_drivers_that_have_just_joined_gives_back_every_byte():
    before = trained(FIRST)
    after = before.with_drivers(["log", "difference"]).without_drivers([1, 2])
    assert after.saved_bytes() == before.saved_bytes()


def test_forgetting_a_driver_that_has_no_values_leaves_the_others_their_weights():
    kept = trained(FIRST, SECOND, steps=430)
    run(kept, 430, 431, NONE, SECOND)
    assert kept.inputs.positions("driver")[0] - 1 in kept.arrays()["tree.forest.nodes"]["input"]
    kept.arrays()["tree.forest.partitions"]["reach"] = 0.5  # so 0 takes one branch, not both
    narrow = kept.without_drivers([0])
    np.testing.assert_allclose(
        run(narrow, 431, 445, SECOND).scaled, run(kept, 431, 445, NONE, SECOND).scaled, atol=1e-3
    )


def test_trees_keep_their_latest_rows_when_more_inputs_shorten_the_window():
    options = Options(models=("tree",), tree=TreeOptions(window=2000, first=2000, every=2000))
    before = trained(FIRST, options=options, sources=(), steps=1900)
    old, new = (
        each.arrays()["tree.ring.rows"] for each in (before, before.with_drivers(["log"] * 31))
    )
    rows = np.arange(1900 - len(new), 1900)
    assert len(new) < 1900
    np.testing.assert_array_equal(np.delete(new[rows % len(new)], range(9, 40), 1), old[rows])


def test_rules_gain_an_axis_for_each_driver_and_none_is_merged_away():
    sizes = np.repeat([1, 2, 4, 1, 2], 300)
    values = prices(0.001 * sizes * NOISE[2, :1500])
    before = Forecaster(Options(antecedent="volatility+drivers"))
    before.run(np.arange(1400), values[:1400])
    after = before.with_drivers(["log"] * 30)
    alone = before.run(np.arange(1400, 1500), values[1400:])
    joined = after.run(np.arange(1400, 1500), values[1400:], np.full((100, 30), np.nan))
    old, new = (each.detail().members["fuzzy"].rules for each in (before, after))
    assert [rule.id for rule in new.clusters] == [rule.id for rule in old.clusters]
    assert (len(new.clusters), len(new.mean[0])) == (3, 32)
    np.testing.assert_allclose(joined.activations[0], alone.activations[0], atol=1e-9)
