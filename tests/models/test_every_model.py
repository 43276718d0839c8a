"""The checks that every model inherits by being registered."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from support.series import changes, predictable, prices
from tickwise.formats.arrays import describe, unpack
from tickwise_models.forecaster import MODELS, Forecaster
from tickwise_models.inputs.registry import BOOK, FLOW, QUOTES, RANGE, VOLUMES
from tickwise_models.numeric.batch import OUTLIER
from tickwise_models.options import FuzzyOptions, Options
from tickwise_models.options.horizons import Horizon
from tickwise_models.pool.pool import COMPILED, new_runs

CASES = {name: {"models": (name,)} for name in MODELS}
CASES["difference"] = {"transform": "difference"}
CASES["drivers in the rules"] = {
    "antecedent": "volatility+drivers",
    "fuzzy": FuzzyOptions(error_lags=2),
}
CASES["multiscale"] = {"models": ("ridge",), "multiscale": True}
MINUTE = 60 * 10**9
CASES["a book, sides, an input and horizons"] = {
    "models": tuple(COMPILED),
    "horizons": (Horizon.of_steps(3), Horizon.of_steps(100), Horizon("5m", 5 * MINUTE, True)),
}
NOISE = np.random.default_rng(3).lognormal(size=(90_000, 5))


def sources_for(options):
    return [QUOTES, BOOK, FLOW, RANGE, VOLUMES, "funding"] if options.horizons else []


def market_at(rows, values, lot=1.0):
    bid_size, ask_size, volume, side, _ = NOISE[rows].T
    sizes = lot * bid_size, lot * ask_size, lot * volume
    return np.column_stack([0.999 * values, 1.001 * values, *sizes, np.sign(side - 1)])


class Run:
    """A forecaster, and all that it has said."""

    def __init__(self, options, drivers=0, lot=1.0):
        self.options, self.drivers, self.lot = options, drivers, lot
        self.forecaster = Forecaster(options, ["log"] * drivers, sources_for(options))
        self.steps, self.forecasts, self.horizons = None, None, None

    def learn(self, values, *drivers):
        done = 0 if self.steps is None else len(self.steps)
        rows = np.arange(done, done + len(values))
        given = [*drivers]
        given[self.drivers : self.drivers] = [self.lot * NOISE[rows, 4]] * bool(
            self.options.horizons
        )
        market = market_at(rows, np.array(values), self.lot)
        spans = 0.01 * NOISE[rows, 2] * values
        batch = self.forecaster.run(MINUTE * rows, values, np.transpose(given), spans, market)
        self.horizons = np.hstack([self.horizons, batch.horizons]) if done else batch.horizons
        self.steps = np.concatenate([self.steps, batch.steps]) if done else batch.steps
        self.forecasts = np.hstack([self.forecasts, batch.forecasts]) if done else batch.forecasts
        return self

    def saved(self):
        return describe(self.forecaster.arrays()), self.forecaster.saved_bytes()

    def resume(self):
        arrays = unpack(*self.saved())
        self.forecaster = Forecaster(
            self.options, ["log"] * self.drivers, sources_for(self.options)
        )
        self.forecaster.restore(arrays)

    def relative(self):
        """Each model's forecast, the blend's and the interval, over the last value."""
        served = [self.steps[name] for name in ("forecast", "lower", "upper")]
        return np.vstack([self.forecasts, *served]) / self.steps["value"] - 1

    def everything(self):
        """Those, each horizon's interval and chance of a rise, and the volatilities."""
        bounds = [self.horizons[name] / self.steps["value"] - 1 for name in ("lower", "upper")]
        sizes = np.vstack([self.steps["deviation"], self.horizons["deviation"]])
        sizes /= self.steps["value"] if self.options.transform == "difference" else 1
        return np.vstack([self.relative(), *bounds, self.horizons["p_up"], sizes])

    def assert_finite(self):
        first_move = np.flatnonzero(np.r_[self.steps["change"], 1])[0]
        assert np.isfinite(self.everything()[:, max(self.options.warmup, first_move) :]).all()
        for name, array in self.forecaster.arrays().items():
            for part in [array[field] for field in array.dtype.names or ()] or [array]:
                assert np.isfinite(part).all(), name


@pytest.fixture(params=CASES)
def options(request):
    return Options(**CASES[request.param])


# The driver leads, since a model may rightly ignore one that does not.
DRIVER = predictable(1600, seed=1)
VALUES = predictable(1600) * np.r_[1, DRIVER[:-1] / DRIVER[0]] ** 0.5


def test_it_learns_what_can_be_learned(options):
    run = Run(options).learn(predictable(4000))
    errors = run.steps["value"][2001:] - run.forecasts[:, 2000:-1]
    assert (errors.std(axis=1) < 0.95 * np.diff(run.steps["value"][2000:]).std()).all()
    assert run.steps["has_skill"][-1]


def test_it_is_causal(options):
    plain = Run(options, 1).learn(VALUES, DRIVER).everything()
    later = np.where(np.arange(1600) >= 1400, np.exp(changes(1600, seed=2, size=0.03)), 1)
    for altered in (VALUES * later, DRIVER), (VALUES, DRIVER * later):
        other = Run(options, 1).learn(*altered).everything()
        np.testing.assert_array_equal(other[:, :1400], plain[:, :1400])
        has_changed = (other[:, 1400:] != plain[:, 1400:]).any(axis=1)
        assert has_changed[: len(options.models) + 3 + bool(options.horizons)].all()


@pytest.mark.parametrize("resumes", [False, True])
def test_it_is_the_same_in_any_batching_and_after_any_restart(options, resumes):
    whole, pieces = Run(options, 1).learn(VALUES, DRIVER), Run(options, 1)
    cuts = np.unique([1, 2, 3, *np.random.default_rng(0).integers(1, 1600, 25)])
    for values, driver in zip(np.split(VALUES, cuts), np.split(DRIVER, cuts), strict=True):
        pieces.learn(values, driver).forecaster.detail()
        if resumes:
            pieces.resume()
    np.testing.assert_array_equal(pieces.everything(), whole.everything())
    assert pieces.saved() == whole.saved()


def test_it_is_unit_free(options):
    tiny, huge = (
        Run(options, 1, 1 / unit).learn(VALUES * unit, DRIVER / unit) for unit in (1e-10, 600)
    )
    np.testing.assert_allclose(tiny.everything(), huge.everything(), rtol=0, atol=1e-7)


def test_its_terms_add_up_to_its_forecast(options):
    forecaster = Run(options, 1).learn(VALUES, DRIVER).forecaster
    scaled = dict(
        zip(options.models, forecaster.states["ensemble"].blend.forecasts[1:], strict=True)
    )
    for name, member in forecaster.detail().members.items():
        exact = forecaster.states.get(f"scratch.{name}", member.explanation.terms)
        assert sum(exact) == pytest.approx(scaled[name], abs=1e-12)
        np.testing.assert_allclose(member.explanation.terms, exact, rtol=1e-7)  # as published
        assert member.scaled == pytest.approx(scaled[name], rel=1e-10)
        assert member.scaled != 0
    for ahead in forecaster.detail().horizons.values():
        for member in ahead.members.values():
            assert sum(member.explanation.terms) == pytest.approx(member.scaled, abs=1e-6)
            assert member.scaled != 0


def test_it_is_the_same_beside_other_series_in_one_call(options):
    alone = [Run(options, 1).learn(VALUES[n:], DRIVER[n:]) for n in (0, 700, 1300)]
    together = [Forecaster(options, ["log"], sources_for(options)) for _ in alone]
    (pool,) = {forecaster.pool for forecaster in together}
    steps = np.concatenate([run.steps for run in alone])
    rows = steps["time"] // MINUTE
    batch = pool.new_batch(
        steps["time"], steps["value"], steps["span"], market_at(rows, steps["value"])
    )
    runs = new_runs([f.offset for f in together], np.array([len(run.steps) for run in alone]))
    drivers = np.concatenate([DRIVER[n:, None] for n in (0, 700, 1300)])
    given = np.hstack([drivers, NOISE[rows, 4:]]) if options.horizons else drivers
    assert pool.learn(runs, batch, given, [f.refitters for f in together if pool.refits]) == {}
    assert batch.steps.tobytes() == steps.tobytes()
    assert [f.saved_bytes() for f in together] == [run.saved()[1] for run in alone]


def test_an_input_can_join_and_nothing_learned_is_lost(options):
    # With forgetting, one more coefficient would change whose turn it is to get its penalty back.
    options = replace(options, **{n: replace(getattr(options, n), forgetting=1) for n in COMPILED})
    plain, wider = Run(options, 1).learn(VALUES, DRIVER), Run(options, 1)
    wider.learn(VALUES[:800], DRIVER[:800])
    wider.forecaster = wider.forecaster.reshaped(options, ["tip"])
    for member in wider.forecaster.detail().members.values():
        assert member.explanation.terms[len(wider.forecaster.inputs) - 1] == 0
        assert sum(member.explanation.terms) == pytest.approx(member.scaled, abs=1e-6)
    wider.learn(VALUES[800:], DRIVER[800:], np.full(800, np.nan))  # it never comes
    np.testing.assert_allclose(wider.relative()[:-2], plain.relative()[:-2], rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        wider.everything(), plain.everything(), atol=5e-4
    )  # volatility forgets


@pytest.mark.parametrize("name", COMPILED)
def test_an_input_that_joins_late_is_learned(name):
    moves = changes(3001)
    values, tip = prices(moves[:-1]), moves[1:] / moves.std()
    run = Run(Options(models=(name,))).learn(values[:1000])
    run.forecaster = run.forecaster.reshaped(run.options, ["tip"])
    run.learn(values[1000:], tip[1000:])
    assert (run.steps["has_skill"][:1000].any(), run.steps["has_skill"][-1]) == (False, True)
    assert run.forecaster.inputs.all[-1].name == "tip"


def unhurried(options):
    """For long series: the same model, with few refits."""
    rare = {name: replace(getattr(options, name), every=20_000) for name in ("tree", "tsk", "msed")}
    return replace(options, **rare)


@pytest.mark.parametrize("before", [[], VALUES[:500]], ids=["from the start", "after trading"])
def test_a_move_after_80000_equal_prices_gets_a_sane_forecast(options, before):
    run = Run(unhurried(options)).learn([*before, *[100.0] * 80_000, 101.0])
    *forecasts, lower, upper = run.relative()[:, -1]
    assert np.abs(forecasts).max() < 0.02
    assert -0.1 < lower < -0.001 < 0.001 < upper < 0.1
    run.learn(1.01 * VALUES[:100]).assert_finite()


@pytest.mark.parametrize("factor", [100, 0.01])
def test_one_bad_print_is_flagged_and_soon_forgotten(options, factor):
    spoiled = VALUES.copy()
    spoiled[1200] *= factor
    clean, run = Run(options).learn(VALUES), Run(options).learn(spoiled)
    assert np.flatnonzero(run.steps["flags"] != clean.steps["flags"]).tolist() == [1200]
    assert run.steps["flags"][1200] == OUTLIER
    ours, right = run.relative()[:, 1250:], clean.relative()[:, 1250:]
    np.testing.assert_allclose(ours[-1] - ours[-2], right[-1] - right[-2], rtol=0.2)
    assert np.abs(ours[:-2] - right[:-2]).mean() < 0.002  # a fifth of the volatility
    assert run.steps["skill"][1250] == pytest.approx(clean.steps["skill"][1250], abs=0.03)


def test_a_lasting_jump_in_volatility_is_followed(options):
    values = prices([*changes(600, size=1e-4), *changes(100, seed=1, size=1e-2)])
    assert Run(options).learn(values).relative()[-1, 630:].mean() > 0.01


def test_odd_drivers_cause_no_spike(options):
    values, usual, step = predictable(6000), predictable(6000, seed=1), np.arange(6000)
    late, flat = np.where(step < 500, np.nan, 1e6 * usual), np.where(step < 5000, 1.0, 50.0)
    run = Run(options, 4).learn(values, late, flat, usual, usual)
    run.assert_finite()
    assert (np.abs(run.forecasts - values) <= 3 * run.steps["scale"] * values).all()
    assert np.abs(run.relative()[:-2]).max() < 0.04


def test_its_state_levels_off_through_500_regimes(options):
    sizes = np.repeat(10 ** np.random.default_rng(0).uniform(-7, -2, 500), 100)
    values = prices(changes(50_000, size=1) * sizes)
    run = Run(unhurried(options)).learn(values[:10_000])
    before = len(pickle.dumps(run.forecaster.refitted())), len(run.forecaster.saved_bytes())
    run.learn(values[10_000:]).assert_finite()
    assert len(pickle.dumps(run.forecaster.refitted())) < 2 * before[0]
    assert len(run.forecaster.saved_bytes()) == before[1]
    if "fuzzy" in options.models:  # far more rules were born than are kept
        rules = run.forecaster.detail().members["fuzzy"].rules.clusters
        assert max(rule.id for rule in rules) > 2 * len(rules) == 2 * options.fuzzy.max_rules


def test_extreme_values_leave_it_finite(options):
    wild = 10 ** np.random.default_rng(0).uniform(-100, 100, 300)
    Run(options, 1).learn(
        [*VALUES, *wild, *VALUES], [*DRIVER, *wild[::-1], *DRIVER]
    ).assert_finite()


def test_a_random_walk_shows_no_skill(options):
    steps = Run(options).learn(prices(changes(6000))).steps
    assert abs(steps["skill"][-1]) < 0.003
    assert not steps["has_skill"].any()
    assert (steps["forecast"] == steps["value"]).mean() > 0.8
