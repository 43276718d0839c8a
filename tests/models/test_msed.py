"""Multi-scale event detection: its parts, the whole, and the watcher."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.events_paper import live, offline, planted, score_planted
from PyEMD import EMD

from support.series import changes
from tickwise_models.forecaster import Forecaster
from tickwise_models.msed import baselines, detectors, extremes, labels, scoring
from tickwise_models.msed.components import count_short_modes
from tickwise_models.msed.detection import detect_events
from tickwise_models.msed.sifting import SIFTINGS, ceemd, emd, noisy_copies
from tickwise_models.options import Options
from tickwise_models.options.msed import MultiscaleOptions

WALK = changes(600).cumsum()
LIVE = Options(models=("ridge",), multiscale=True)


def test_the_first_modes_are_those_of_pyemd_away_from_the_ends():
    walk = changes(2000).cumsum()
    theirs = EMD(FIXE=SIFTINGS)(walk, max_imf=2)
    np.testing.assert_allclose(emd(walk)[:2, 500:-500], theirs[:2, 500:-500], atol=1e-8)


def test_the_ensemble_is_the_mean_of_pyemd_on_the_same_noise():
    each = [EMD(FIXE=SIFTINGS)(copy, max_imf=1)[0] for copy in noisy_copies(WALK, 2, seed=3)]
    ours = ceemd(WALK, 2, seed=3)[0]
    np.testing.assert_allclose(ours[150:-150], np.mean(each, axis=0)[150:-150], atol=1e-8)


def test_components_sum_to_the_series_and_part_its_scales():
    time = np.arange(800)
    fast, slow = np.sin(time), 4 * np.sin(time / 15)
    parts = detect_events(fast + slow + time / 20).components
    np.testing.assert_allclose(sum(parts), fast + slow + time / 20, atol=1e-12)
    assert np.abs(parts.short - fast)[50:-50].mean() < 0.1
    assert np.abs(parts.trend - slow - time / 20)[50:-50].mean() < 0.1


def test_the_noise_follows_the_seed():
    first, again, other = (detect_events(WALK, seed=seed).components.short for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize(
    ("sizes", "cycles", "short"),
    [
        ([2, 3, 1, 4], [64, 32, 16, 4], 3),
        ([2, 1, 3, 4], [64, 32, 16, 8], 2),
        ([4, 3, 2, 1], [64, 32, 4, 2], 4),
    ],
    ids=["both rules", "energy alone", "neither"],
)
def test_the_split_and_its_fallbacks(sizes, cycles, short):
    waves = np.cos(2 * np.pi * np.outer(cycles, np.linspace(0, 1, 1000)))
    assert count_short_modes(np.array(sizes)[:, None] * waves) == short


def test_icss_finds_both_ends_of_a_wild_stretch():
    found = [detectors.icss(changes(600, seed) * np.repeat([1, 4, 1], 200)) for seed in range(20)]
    assert sum(scoring.count_matches(rows, [200, 400], 8) for rows in found) >= 38
    assert sum(map(len, found)) <= 46  # each of three stretches is tested at 5%


@pytest.mark.parametrize("slope", [1e-2, 1e-6])
def test_scp_finds_a_corner(slope):
    assert detectors.scp(slope * np.abs(np.arange(100.0) - 59.5)).tolist() == [60]


def test_outliers_lie_beyond_one_and_a_half_ranges():
    assert detectors.outliers(np.array([-3.1, -2.9, *[0] * 5, *[2] * 5, 4.9, 5.1])).tolist() == [
        0,
        13,
    ]


@pytest.mark.parametrize("name", baselines.BASELINES)
def test_a_baseline_flags_a_jump_and_little_else(name):
    rows = baselines.BASELINES[name](WALK + 0.2 * (np.arange(600) >= 300))
    assert 300 in rows
    assert len(rows) < 60


@pytest.mark.parametrize(
    ("values", "found"),
    [
        (np.full(200, 7.0), []),
        (np.arange(200) * 0.1, []),
        (np.exp(np.arange(200) / 50), []),
        (np.repeat([1.0, 2.0], 100), [(100, "level_shift")]),
        (np.eye(200)[100], [(100, "spike")]),
        (np.array([1.0, 3.0, 2.0]), []),
        (np.array([1.0]), []),
    ],
    ids=["flat", "line", "curve", "step", "spike", "three points", "one point"],
)
def test_a_degenerate_window_is_finite_and_has_only_its_own_events(values, found):
    np.testing.assert_allclose(sum(detect_events(values).components), values, atol=1e-12)
    assert offline(values) == found
    for detect in baselines.BASELINES.values():
        assert set(detect(values)) <= set(range(len(values)))


@pytest.mark.parametrize("values", [[], [1, np.nan], [[1, 2]]])
def test_values_that_are_no_series_are_refused(values):
    with pytest.raises(ValueError, match="finite numbers"):
        detect_events(values)


def test_labels():
    index = np.array([5, 6, 4, 9, 1, 7, 3, 8, 5.0])
    assert labels.envelope(index, 50).tolist() == [3, 4, 6, 7]
    assert labels.envelope(np.ones(9)).tolist() == []
    times, dates = np.array([10, 20, 30]), np.array([5, 10, 21, 22, 31])
    assert labels.annotated(times, dates).tolist() == [0, 2]


def test_matching_is_one_to_one_and_as_large_as_can_be():
    assert scoring.score([9, 10, 11, 11, 50], [10], 1) == (4, 0.25, 1.0, 0.4)
    assert scoring.count_matches([10, 11], [11, 12], 1) == 2
    assert scoring.count_matches([10], [8, 12], 1) == 0
    assert scoring.score([], [], 1).f1 == 0


def test_chance_scores_the_density_of_the_labels():
    chance, p_value = scoring.score_chance(range(0, 200, 4), range(0, 200, 4), 0, 200)
    assert chance.f1 == pytest.approx(0.25, abs=0.02)
    assert p_value < 0.01


@pytest.mark.parametrize(("detect", "least"), [(offline, 0.8), (live, 0.7)])
def test_planted_events_are_found_and_a_walk_has_none(detect, least):
    assert score_planted(detect, range(500, 503)).f1 >= least
    assert detect(WALK) == []


def test_a_driver_is_judged_by_its_earlier_distinct_values():
    values = np.array([np.nan, *np.repeat(np.tile([1.0, 3.0], 10), 50), 2, 9, 9, 0, np.nan])[
        :, None
    ]
    verdicts = np.empty_like(values)
    extremes.judge(extremes.new_extremes(1), values, verdicts)
    assert verdicts[:601, 0].tolist() == [-1] * 601
    assert verdicts[-6:, 0].tolist() == [0, 0, 1, 1, 1, -1]


def watch(options, times, values, drivers, cuts=()):
    """Every finding, with a restart at each cut."""
    forecaster, findings = Forecaster(options, ["difference"] * 2), []
    for rows in np.split(np.arange(len(values)), cuts):
        saved, forecaster = forecaster.arrays(), Forecaster(options, ["difference"] * 2)
        forecaster.restore(saved)
        forecaster.run(times[rows], values[rows], drivers[rows])
        findings += [found._replace(row=rows[found.row]) for found in forecaster.findings]
    return findings


@pytest.mark.parametrize("start", [1_700_000_000_123_456_789, -1_700_000_000_123_456_789])
def test_live_findings_are_exact_and_the_same_after_restarts(start):
    levels, truth = planted(500)
    spike = next(row for row, kind in truth if kind == "spike")
    times, drivers = start + 1_000_000_007 * np.arange(1200), np.full((1200, 2), np.nan)
    drivers[:, 0] = np.arange(1200) % 3
    drivers[spike, 0] = 50
    given = LIVE, times, np.exp(levels), drivers
    whole = watch(*given)
    assert watch(*given, np.unique(np.random.default_rng(0).integers(1, 1200, 60))) == whole
    assert [f[1:] for f in whole if f.extreme_drivers != (False, None)] == [
        ("spike", times[spike], "short", (True, None))
    ]
    assert all(found.time < times[found.row] for found in whole)


@pytest.mark.parametrize(("persistence", "row"), [(1, 230), (3, 280)])
def test_an_event_is_reported_once_when_it_has_persisted(persistence, row):
    options = replace(LIVE, msed=MultiscaleOptions(persistence=persistence))
    values = np.exp(WALK + 0.15 * (np.arange(600) >= 210))
    findings = watch(options, np.arange(600), values, np.ones((600, 2)))
    assert [found[:3] for found in findings] == [(row, "level_shift", 210)]
