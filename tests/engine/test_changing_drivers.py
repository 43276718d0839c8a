"""Drivers join and leave a stream that has learned."""

import json
from itertools import pairwise

import numpy as np
import pytest

from support.engines import NOW, Bench
from support.series import as_ticks, prices
from tickwise.core.config import MAX_DRIVERS, make_config
from tickwise.core.times import SECOND
from tickwise.engine import Engine
from tickwise.formats.envelope import ENGINE_FIELD
from tickwise.formats.export import StreamExport
from tickwise.formats.former_drivers import FORMER_DRIVERS
from tickwise.formats.records import Adjust, Feed, Heartbeat, Import, Reset, Settings
from tickwise.views.explanation import describe_explanation
from tickwise.views.rules import describe_rules
from tickwise.worker.outbox import Outbox
from tickwise_models.forecaster import MODELS, Forecaster

COUNT = 500
NOISE = np.random.default_rng(1).normal(0, 0.01, (3, COUNT))
VALUES = {
    "OIL": prices(NOISE[0]),
    "VIX": prices(NOISE[1]),
    "A": prices(np.roll(NOISE[0] + 0.5 * NOISE[1], 1) + 0.5 * NOISE[2]),
}
SCHEDULE = {"first": 100, "every": 100, "delay": 20}
EVERYTHING = {
    "models": list(MODELS),
    "horizons": [3],
    "tree": SCHEDULE,
    "tsk": SCHEDULE | {"evaluations": 5},
}


def ticks(start, stop, **factors):
    own = (as_ticks(name, factors.get(name, 1) * values) for name, values in VALUES.items())
    return [tick for row in list(zip(*own, strict=True))[start:stop] for tick in row]


def tables(*drivers, others=None, **settings):
    return {"streams": {"A": {"drivers": list(drivers), **settings}, **(others or {})}}


def change(*drivers, **settings):
    return Settings(tables(*drivers, **settings))


def learned(*drivers, steps=300, **settings):
    return Bench(**tables(*drivers, **settings)).send(*ticks(0, steps))


def words(bench):
    snapshot = bench.snapshot("A")
    views = [snapshot, *map(snapshot.at, snapshot.detail.horizons)]
    return json.dumps([(describe_explanation(each), describe_rules(each)) for each in views])


def shares(explanation):
    return {part["feature"]: part["contribution"] for part in explanation["contributions"]}


def test_a_driver_joins_at_once_and_the_forecast_stays():
    bench = learned("VIX", **EVERYTHING)
    before = bench.forecast("A")
    after = bench.send(change("OIL", "VIX", **EVERYTHING)).forecast("A")
    assert after["drivers"].pop("OIL") == {"status": "missing", "value": None, "time": None}
    assert after == before
    assert bench.engine.problems() == []
    bench.send(*ticks(300, COUNT))
    assert bench.forecast("A")["drivers"]["OIL"]["value"] == VALUES["OIL"][-1]
    rules = describe_rules(bench.snapshot("A"))["rules"]
    weights = next(rule for rule in rules if rule["regime"])["coefficients"]
    assert weights["OIL"] > weights["VIX"] > 0


def test_a_driver_that_leaves_is_one_with_no_values_and_goes_on_with_no_jump():
    bench = learned("OIL", "VIX", **EVERYTHING)
    bench.send(change("VIX", **EVERYTHING), *ticks(300, 350))
    bench.send(change("VIX", "OIL", **EVERYTHING), *ticks(350, 400, OIL=3))
    oil = np.r_[VALUES["OIL"][:300], np.full(50, np.nan), 3 * VALUES["OIL"][350:400]]
    steps = bench.steps("A")
    alone = Forecaster(bench.engine.streams["A"].settings.options, ["log", "log"])
    expected = alone.run(steps["time"], steps["value"], np.c_[oil, VALUES["VIX"][:400]])
    assert steps.tobytes() == expected.steps.tobytes()
    assert not steps["caution"][350]


def test_a_driver_that_leaves_is_never_named_and_the_explanation_still_adds_up():
    bench = learned("OIL", "VIX", **EVERYTHING)
    before, rules = (each(bench.snapshot("A")) for each in (describe_explanation, describe_rules))
    assert any("OIL" in rule["text"] for rule in rules["rules"] if rule["model"] == "tree")
    bench.send(change("VIX", **EVERYTHING))
    assert list(bench.forecast("A")["drivers"]) == ["VIX"]
    assert "OIL" not in words(bench)

    after = describe_explanation(bench.snapshot("A"))
    expected = shares(before)
    expected[FORMER_DRIVERS] = expected.pop("OIL")
    assert shares(after) == pytest.approx(expected)
    expected = shares(before["volatility"])
    expected[FORMER_DRIVERS] = sum(expected.pop(name) for name in list(expected) if "OIL" in name)
    assert shares(after["volatility"]) == pytest.approx(expected)
    now = {(r["model"], r["id"]): r for r in describe_rules(bench.snapshot("A"))["rules"]}
    for was in (rule for rule in rules["rules"] if rule["model"] in ("fuzzy", "tsk")):
        rule = now[was["model"], was["id"]]
        assert rule["coefficients"] | {"OIL": was["coefficients"]["OIL"]} == was["coefficients"]
        assert set(rule["noise"] or ()) == set(was["noise"] or ()) - {"OIL"}

    said = words(bench.send(*ticks(300, 301)))
    assert "OIL" not in said
    assert FORMER_DRIVERS not in said


def test_a_tree_that_split_on_a_driver_that_has_left_shows_only_what_can_still_happen():
    settings = {"models": ["tree"], "tree": SCHEDULE | {"max_rules": 8}}
    bench = learned("OIL", "VIX", **settings).send(change("VIX", **settings), *ticks(300, 301))
    whole = bench.engine.streams["A"].forecaster.detail().members["tree"]
    shown = bench.snapshot("A").detail.members["tree"]
    assert sum(shown.explanation.terms) == pytest.approx(whole.scaled)
    assert 0 < len(shown.rules.rules) < len(whole.rules.rules)


def test_a_driver_is_not_called_noise_because_a_useless_one_before_it_has_left():
    bench = learned("USELESS", "OIL").send(change("OIL"))
    (rule,) = (each for each in describe_rules(bench.snapshot("A"))["rules"] if each["regime"])
    assert "OIL" not in rule["noise"]


def test_the_explanation_adds_up_when_a_driver_that_leaves_must_give_up_its_place():
    bench = learned("OIL", "VIX", horizons=[3])
    snapshots = [bench.snapshot("A")]
    snapshots.append(bench.send(change("VIX", *map(str, range(31)), horizons=[3])).snapshot("A"))
    for pair in snapshots, [each.at("3") for each in snapshots]:
        before, after = map(describe_explanation, pair)
        for was, now in (before, after), (before["volatility"], after["volatility"]):
            of_oil = sum(share for name, share in shares(was).items() if "OIL" in name)
            assert shares(now)[FORMER_DRIVERS] == pytest.approx(of_oil, 1e-3)
    assert FORMER_DRIVERS not in words(bench.send(*ticks(300, 301)))


@pytest.mark.parametrize(
    ("remaining", "said"),
    [
        (["VIX"], "The driver VIX has just jumped"),
        (["OIL"], "A driver that has since left had just jumped"),
        (["VIX", *map(str, range(31))], "The driver VIX has just jumped"),
        ([*map(str, range(32))], "A driver that has since left had just jumped"),
    ],
)
def test_a_caution_names_the_right_driver_or_none(remaining, said):
    bench = learned("OIL", "VIX", steps=100).send(*ticks(100, 101, VIX=3), change(*remaining))
    assert said in describe_explanation(bench.snapshot("A"))["text"]


def test_multiscale_events_name_only_the_drivers_that_remain():
    settings = {"multiscale": True, "msed": {"first": 100, "every": 100, "persistence": 1}}
    shocks = NOISE[2, :210] + 0.2 * np.isin(np.arange(210), [60, 160])
    columns = [as_ticks(name, range(1, 211)) for name in ("OIL", "VIX")]  # always at their highest
    rows = [
        tick for row in zip(*columns, as_ticks("A", prices(shocks)), strict=True) for tick in row
    ]
    bench = Bench(**tables("OIL", "VIX", **settings)).send(*rows[:600])
    before = len(bench.events("A"))
    bench.send(change("EPU", "VIX", **settings), *rows[600:])
    named = [event.facts.get("extreme_drivers") for event in bench.events("A")]
    assert ["OIL", "VIX"] in named[:before]
    assert {name for names in named[before:] for name in names or ()} == {"VIX"}
    assert {event.facts.get("epu_extreme") for event in bench.events("A")} == {None}


@pytest.mark.parametrize("antecedent", ["volatility", "volatility+drivers", "levels"])
def test_reordering_changes_nothing(antecedent):
    same, bench = (learned("OIL", "VIX", steps=100, antecedent=antecedent) for _ in range(2))
    bench.send(change("VIX", "OIL", antecedent=antecedent)).restart()
    assert bench.engine.streams["A"].settings.drivers == ("VIX", "OIL")
    assert bench.engine.problems() == []
    assert words(bench.send(*ticks(100, 150))) == words(same.send(*ticks(100, 150)))


@pytest.mark.parametrize(
    ("antecedent", "drivers", "waits"),
    [
        ("volatility+drivers", ["OIL", "VIX"], False),
        ("volatility+drivers", ["OIL"], True),
        ("levels", ["OIL", "VIX"], True),
        ("levels", [], True),
    ],
)
def test_a_change_that_would_cost_rules_waits_and_is_listed(antecedent, drivers, waits):
    same, bench = (learned("VIX", steps=100, antecedent=antecedent) for _ in range(2))
    wanted = make_config(tables(*drivers, antecedent=antecedent)).settings("A")
    assert bench.engine.streams["A"].settings.conflicts(wanted) == ["drivers"] * waits
    bench.send(change(*drivers, antecedent=antecedent), *ticks(100, 150))
    assert ["(drivers)" in each.detail for each in bench.engine.problems()] == [True] * waits
    assert (words(bench) == words(same.send(*ticks(100, 150)))) == waits
    if not waits:
        assert describe_rules(bench.snapshot("A"))["axes"][2:] == ["VIX trend", "OIL trend"]


def test_state_stays_bounded_and_those_longest_gone_are_forgotten():
    bench, sizes = learned("OIL", steps=100), []
    for turn in range(8):
        names = (f"D{turn}.{number}" for number in range(10))
        bench.send(change("OIL", *names), *ticks(100 + turn, 101 + turn))
        sizes.append(len(bench.engine.streams["A"].forecaster.saved_bytes()))
    symbols = bench.engine.streams["A"].places.symbols
    assert (len(symbols), len(set(sizes[3:]))) == (MAX_DRIVERS, 1)
    assert {name[:2] for name in symbols} == {"OI", "D4", "D5", "D6", "D7"}
    same = learned("OIL", steps=108)
    expected = shares(describe_explanation(same.snapshot("A")))["OIL"]
    assert shares(describe_explanation(bench.snapshot("A")))["OIL"] == pytest.approx(expected, 0.01)


@pytest.mark.parametrize("more", [EVERYTHING, {"interval": "2s"}, {"lateness": "2s"}])
def test_batching_and_restarts_change_no_byte(more):
    def carrying(start, stop, **fields):
        return [tick | fields if tick["symbol"] == "A" else tick for tick in ticks(start, stop)]

    records = [
        *ticks(0, 1),
        change("VIX", **more),
        *carrying(1, 105, inputs={"early": 1}),
        change("OIL", "VIX", **more),
        *carrying(105, 110, inputs={"early": 2, "late": 3}),
        change("OIL", **more),
        Adjust("VIX", 2.0, "split"),
        *ticks(110, 125),
        change(*map(str, range(31)), "VIX", **more),
        *ticks(125, 130),
        Heartbeat(),
    ]
    times = (NOW + np.arange(len(records)) / 3).tolist()
    whole, pieces = Bench(**tables(**more)).send(*records, now=times), Bench(**tables(**more))
    controls = [k for k, record in enumerate(records) if not isinstance(record, dict)]
    cuts = sorted({0, *controls, *(k + 1 for k in controls), *range(0, len(records), 47)})
    for start, stop in pairwise(cuts):
        pieces.send(*records[start:stop], now=times[start:stop]).restart()
    assert (whole.reasons(), whole.engine.problems()) == ([], [])
    assert whole.forecast("A")["drivers"]["VIX"]["status"] == "ok"
    assert pieces.steps("A").tobytes() == whole.steps("A").tobytes()
    assert pieces.save() == whole.save()


def test_a_split_of_a_driver_that_is_away_is_followed():
    def steps(*adjustment, **factors):
        bench = learned("OIL", "VIX").send(change("OIL"), *ticks(300, 310), *adjustment)
        return bench.send(change("VIX", "OIL"), *ticks(310, 350, **factors)).steps("A")

    split, plain = steps(Adjust("VIX", 0.1, "split"), VIX=0.1), steps()
    for name in ("forecast", "deviation"):
        np.testing.assert_allclose(split[name], plain[name], rtol=1e-9)


def test_a_driver_that_is_reset_while_away_comes_back_with_its_new_transform():
    others = {"VIX": {"transform": "difference"}}
    bench = learned("OIL", "VIX").send(change("OIL", others=others), Reset("VIX"))
    bench.send(change("VIX", "OIL", others=others), *ticks(300, 302, VIX=-1))
    change_of_vix = VALUES["VIX"][300] - VALUES["VIX"][301]
    assert bench.snapshot("A").detail.driver_changes[1] == pytest.approx(change_of_vix)


def test_an_export_holds_the_drivers_that_are_away():
    source = learned("OIL", "VIX").send(change("VIX"), *ticks(300, 310))
    export = StreamExport("A", source.engine.streams["A"].save()).pack()
    target = Bench(**tables("VIX")).send(Import(export))
    assert list(target.forecast("A")["drivers"]) == ["VIX"]
    for bench in (source, target):
        bench.send(change("OIL", "VIX"), *ticks(310, 320))
    assert words(target) == words(source)


def test_each_record_of_the_forecast_topic_has_the_drivers_of_its_step():
    engine = learned("OIL", steps=10).engine
    engine.state.keeps_records = True
    for step, drivers in enumerate([["OIL", "VIX"], ["VIX"], []], 10):
        engine.control(change(*drivers), NOW * SECOND)
        engine.apply([(0, NOW * SECOND, json.dumps(t).encode()) for t in ticks(step, step + 1)])
    records = [json.loads(value) for _, value in Outbox.encode(engine.flush())]
    named = [list(record["drivers"]) for record in records if record["symbol"] == "A"]
    assert named == [["OIL", "VIX"], ["VIX"], []]


def test_a_feeds_driver_stays_through_changes_until_the_configuration_has_named_it():
    bench = Bench().send(Feed("A", ("VIX",)), *ticks(0, 60), Feed("A", ("OIL",)))
    assert list(bench.forecast("A")["drivers"]) == ["VIX"]
    bench.send(change("OIL")).restart()
    assert list(bench.send(*ticks(60, 61)).forecast("A")["drivers"]) == ["VIX", "OIL"]
    assert list(bench.send(change("OIL", "VIX"), change("OIL")).forecast("A")["drivers"]) == ["OIL"]


def test_drivers_change_only_through_the_log_and_never_as_state_is_loaded():
    """An earlier release left such state, and so does the loss of a partition's own record."""
    bench = learned("OIL", steps=60)
    record = Bench(**tables("VIX")).save()[ENGINE_FIELD]
    bench.engine = Engine.load(bench.save() | {ENGINE_FIELD: record})
    assert list(bench.forecast("A")["drivers"]) == ["OIL"]
    (problem,) = bench.engine.problems()
    assert "other settings (drivers)" in problem.detail
    assert list(bench.send(change("VIX")).forecast("A")["drivers"]) == ["VIX"]
    assert bench.engine.problems() == []
