"""Quick series spread their refits, and give the same numbers however they are run."""

from collections import Counter

import numpy as np
import pytest

from support.series import predictable
from tickwise_models.forecaster import Forecaster
from tickwise_models.numeric.refits import Refits
from tickwise_models.options import Options
from tickwise_models.options.schedule import Schedule

SECOND = 10**9
QUICK = SECOND // 10
EVERYTHING = Options(models=("tree", "tsk"), multiscale=True)


class Learner:
    """It notes each refit's number, the last step that it saw, and the step that adopted it."""

    def __init__(self, seed=0, schedule=Schedule()):  # noqa: B008 - it is frozen
        self.moves, self.adopted = np.random.default_rng(seed).normal(size=2000), []
        self.refits = Refits(schedule, 2, self.plan, self.adopt)

    def plan(self, window, number):
        return lambda: (number, int(window[-1, 1]))

    def adopt(self, result):
        self.adopted.append((*result, int(self.refits.state.count["rows"])))

    def run(self, gaps):
        """Return how much later than the schedule's own step each refit started."""
        steps = np.arange(1, 1 + len(gaps))
        list(self.refits.spans(np.column_stack([self.moves[steps], steps]), np.cumsum(gaps)))
        assert [number for number, _, _ in self.adopted] == list(range(len(self.adopted)))
        assert all(at == last + Schedule().delay for _, last, at in self.adopted)
        return [last - 200 - 400 * number for number, last, _ in self.adopted]


@pytest.mark.parametrize("gap", [1, SECOND, 60 * SECOND], ids=["no clock", "seconds", "minutes"])
def test_a_series_with_a_step_a_second_or_fewer_keeps_to_the_schedule(gap):
    assert Learner().run([gap] * 1400) == [0, 0, 0]


def test_quick_series_that_begin_together_refit_at_different_steps():
    lags = [Learner(seed).run([QUICK] * 1400) for seed in range(200)]
    assert all(len(each) == 3 and len(set(each)) == 1 for each in lags)
    phases = Counter(each[0] for each in lags)
    assert max(sum(phases[step + k] for k in range(20)) for step in range(400)) < 25


def test_a_series_that_becomes_quick_moves_its_refits_once_and_for_good():
    before, *after = Learner().run([SECOND] * 300 + [QUICK] * 500 + [60 * SECOND] * 1000)
    assert before == 0
    assert len(after) == 3
    assert after[0] == after[1] == after[2] > 0


def test_a_schedule_with_no_room_is_kept():
    learner = Learner(schedule=Schedule(every=21))
    list(learner.refits.spans(np.ones((300, 2)), QUICK * np.arange(300)))
    assert [at for _, _, at in learner.adopted] == [220, 241, 262, 283]


def phases(forecaster):
    return [int(forecaster.arrays()[f"{n}.ring.count"]["phase"]) for n in ("tree", "tsk", "msed")]


VALUES = predictable(700) * np.where(np.arange(700) == 450, 1.5, 1)
TIMES = 1_700_000_000 * SECOND + QUICK * np.arange(700)


def test_moved_refits_give_the_same_numbers_and_events_in_any_batches_and_across_restarts():
    whole = Forecaster(EVERYTHING)
    expected = whole.run(TIMES, VALUES).forecasts
    assert all(phases(whole))
    assert [each.time for each in whole.findings if each.kind == "spike"] == [TIMES[450]]

    starts = np.add(phases(whole), [200, 200, 100])
    cuts = sorted({1, 100, 101, 200, 201, *starts, *(starts + 3), *range(7, 700, 97)})
    forecaster, found, events = Forecaster(EVERYTHING), [], []
    for rows in np.split(np.arange(700), cuts):
        saved, forecaster = forecaster.arrays(), Forecaster(EVERYTHING)
        forecaster.restore(saved)
        found.append(forecaster.run(TIMES[rows], VALUES[rows]).forecasts)
        events += [each._replace(row=rows[each.row]) for each in forecaster.findings]
    np.testing.assert_array_equal(np.hstack(found), expected)
    assert events == whole.findings


def test_a_phase_is_the_same_in_any_unit_and_outlasts_a_new_driver():
    dollars, cents = Forecaster(EVERYTHING), Forecaster(EVERYTHING)
    dollars.run(TIMES[:201], VALUES[:201])
    cents.run(TIMES[:201], 100 * VALUES[:201])
    assert phases(dollars) == phases(cents) == phases(dollars.with_drivers(["log"]))


def test_a_state_from_before_phases_adopts_its_pending_refit_and_draws_one_later():
    old = Forecaster(Options(models=("tree",)))
    old.run(SECOND * np.arange(210), VALUES[:210])
    count = np.array((210,), [("rows", "<i8")])
    new = Forecaster(old.options)
    new.restore(old.arrays() | {"tree.ring.count": count})
    new.run(TIMES[210:221], VALUES[210:221])
    assert new.arrays()["tree.progress"]["fits"] == 1
    new.run(TIMES[221] + QUICK * np.arange(800), predictable(800))
    assert new.arrays()["tree.ring.count"]["phase"] > 0
