"""The checks that every model inherits by being registered."""

from dataclasses import replace

import numpy as np
import pytest

from support.series import changes, predictable, prices
from tickwise.formats.arrays import Packer, unpack
from tickwise_models.forecaster import MODELS, Forecaster
from tickwise_models.numeric.batch import OUTLIER
from tickwise_models.options import FuzzyOptions, Options

CASES = {name: {"models": (name,)} for name in MODELS}
CASES["difference"] = {"transform": "difference"}
CASES["drivers in the rules"] = {
    "antecedent": "volatility+drivers",
    "fuzzy": FuzzyOptions(error_lags=2),
}
CASES["multiscale"] = {"models": ("ridge",), "multiscale": True}
MINUTE = 60 * 10**9


class Run:
    """A forecaster, and all that it has said."""

    def __init__(self, options, drivers=0):
        self.options, self.drivers = options, drivers
        self.forecaster = Forecaster(options, ["log"] * drivers)
        self.steps, self.forecasts = None, None

    def learn(self, values, *drivers):
        done = 0 if self.steps is None else len(self.steps)
        times = MINUTE * np.arange(done, done + len(values))
        batch = self.forecaster.run(times, values, np.transpose(drivers))
        self.steps = np.concatenate([self.steps, batch.steps]) if done else batch.steps
        self.forecasts = np.hstack([self.forecasts, batch.forecasts]) if done else batch.forecasts
        return self

    def saved(self):
        packer = Packer(self.forecaster.arrays())
        return packer.layout, packer.data()

    def resume(self):
        arrays = unpack(*self.saved())
        self.forecaster = Forecaster(self.options, ["log"] * self.drivers)
        self.forecaster.restore(arrays)

    def relative(self):
        """Each model's forecast, the blend's and the interval, over the last value."""
        served = [self.steps[name] for name in ("forecast", "lower", "upper")]
        return np.vstack([self.forecasts, *served]) / self.steps["value"] - 1

    def assert_finite(self):
        assert np.isfinite(self.relative()[:, self.options.warmup :]).all()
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
    plain = Run(options, 1).learn(VALUES, DRIVER).relative()
    later = np.where(np.arange(1600) >= 1400, np.exp(changes(1600, seed=2, size=0.03)), 1)
    for altered in (VALUES * later, DRIVER), (VALUES, DRIVER * later):
        other = Run(options, 1).learn(*altered).relative()
        np.testing.assert_array_equal(other[:, :1400], plain[:, :1400])
        assert (other[:, 1400:] != plain[:, 1400:]).any(axis=1).all()


@pytest.mark.parametrize("resumes", [False, True])
def test_it_is_the_same_in_any_batching_and_after_any_restart(options, resumes):
    whole, pieces = Run(options, 1).learn(VALUES, DRIVER), Run(options, 1)
    cuts = np.unique([1, 2, 3, *np.random.default_rng(0).integers(1, 1600, 25)])
    for values, driver in zip(np.split(VALUES, cuts), np.split(DRIVER, cuts), strict=True):
        pieces.learn(values, driver).forecaster.outlook()
        if resumes:
            pieces.resume()
    np.testing.assert_array_equal(pieces.relative(), whole.relative())
    assert pieces.saved() == whole.saved()


def test_it_is_unit_free(options):
    tiny, huge = (Run(options, 1).learn(VALUES * unit, DRIVER / unit) for unit in (1e-10, 600))
    np.testing.assert_allclose(tiny.relative(), huge.relative(), rtol=0, atol=1e-7)


def test_its_terms_add_up_to_its_forecast(options):
    for member in Run(options, 1).learn(VALUES, DRIVER).forecaster.outlook().members.values():
        assert sum(member.explanation.terms) == pytest.approx(member.scaled, abs=1e-12)
        assert member.scaled != 0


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
    layout, _ = run.saved()  # it holds the shape and type of every array
    run.learn(values[10_000:]).assert_finite()
    assert run.saved()[0] == layout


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
