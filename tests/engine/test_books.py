"""Books, sides, the user's inputs, horizons and the edge, from ticks to answers."""

import numpy as np
import pytest

from support.books import quotes
from support.engines import NOW, Bench
from support.series import START, as_ticks, changes, predictable, prices
from tickwise.core.config import make_config
from tickwise.core.ticks import tick_from_object
from tickwise.errors import ConfigError
from tickwise.formats.records import Adjust, Heartbeat, Settings, decode, encode_tick
from tickwise.views.explanation import describe_explanation
from tickwise.views.rules import describe_rules

TICKS = quotes(12_000, symbol="A")
HORIZONS = {"horizons": [10, "1s"]}


def names(bench, symbol="A"):
    return [given.name for given in bench.snapshot(symbol).inputs.all]


def parts(bench, horizon=None):
    snapshot = bench.snapshot("A")
    found = describe_explanation(snapshot.at(horizon) if horizon else snapshot)["contributions"]
    return {part["feature"]: part["contribution"] for part in found}


def test_sources_join_and_leave_alike_in_any_batching_and_after_any_restart():
    random, ticks = np.random.default_rng(0), []
    for i, tick in enumerate(TICKS[:900]):
        tick = {k: v for k, v in tick.items() if i > 200 or not k.endswith("_size")}
        tick |= {"side": str(random.choice(["buy", "sell"]))} if 300 < i < 700 else {}
        tick |= {"inputs": {f"x{i // 30}": random.normal()}} if i % 3 == 0 else {}
        ticks += [tick, tick | {"symbol": "BARS", "volume": 1 + i % 4}]
    ticks[1200:1200] = [Settings({"defaults": {"horizons": ["1s", 3], "fee": 1e-4}})]
    tables = {"defaults": HORIZONS, "streams": {"BARS": {"interval": "200ms"}}}
    whole, pieces = Bench(**tables).send(*ticks), Bench(**tables)
    cuts = [0, *sorted(random.integers(1, len(ticks), 40)), len(ticks)]
    for start, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
        pieces.send(*ticks[start:stop]).restart()
    assert pieces.save() == whole.save()
    for symbol in ("A", "BARS"):
        assert pieces.forecast(symbol) == whole.forecast(symbol)
        assert {"thin ask", "run of buys", "x15"} <= set(names(whole, symbol))
    assert "x16" not in names(whole)
    assert whole.engine.streams["A"].ignored == {"inputs": 14 * 10}


def test_a_book_joins_at_no_weight_and_one_that_stops_adds_nothing():
    ticks = as_ticks("A", predictable(1500))
    sized = [
        tick | {"bid_size": 1 + i % 7, "ask_size": 4, "side": "buy"} for i, tick in enumerate(ticks)
    ]
    plain = Bench(defaults=HORIZONS).send(*ticks[:1001])
    joined = Bench(defaults=HORIZONS).send(*ticks[:1000], sized[1000])
    ours, theirs = joined.forecast("A"), plain.forecast("A")
    assert ours["forecast"] == pytest.approx(theirs["forecast"], rel=1e-12)
    assert ours["forecast"] != ours["last"]
    ours, theirs = (b.snapshot("A").at("10").detail.members["esn"] for b in (joined, plain))
    assert ours.forecast == pytest.approx(theirs.forecast, rel=1e-9)
    joined.send(*sized[1001:1400])
    assert parts(joined)["more size on the bid"] != 0
    assert joined.forecast("A")["has_skill"]
    joined.send(ticks[1400])
    assert {parts(joined)[name] for name in names(joined)[9:]} == {0}


@pytest.mark.parametrize("name", ["funding", "drift", "<b>x</b>", "a.b@1s"])
def test_an_input_of_the_users_is_learned_in_any_unit_and_named(name):
    moves = changes(2001)
    ticks = as_ticks("A", prices(moves[:-1]))
    ticks = [t | {"inputs": {name: 5e-9 + 1e-9 * m}} for t, m in zip(ticks, moves[1:], strict=True)]
    bench = Bench(defaults={"horizons": [2]}).send(*ticks)
    assert bench.forecast("A")["skill"] > 0.5
    for snapshot in (bench.snapshot("A"), bench.snapshot("A").at("2")):
        rule = max(describe_rules(snapshot)["rules"], key=lambda rule: rule["support"])
        assert next(iter(rule["importance"])) == name + " (input)" * (name == "drift")


@pytest.mark.parametrize(
    ("fields", "ignored", "kept"),
    [
        ({"bid_size": "n/a", "ask_size": -1}, {"bid_size", "ask_size"}, []),
        ({"bid_size": "3.5", "ask_size": 0}, set(), ["more size on the bid"]),
        ({"bid_size": 0, "ask_size": 0, "side": None, "inputs": {}}, set(), []),
        ({"side": "BUY"}, set(), ["last trade was a buy"]),
        ({"side": 2, "inputs": [1]}, {"side", "inputs"}, []),
        ({"inputs": {"a": "2", "b": "x", "c": None, "": 1, "d": 1e200}}, {"inputs"}, ["a"]),
    ],
)
def test_a_field_that_does_not_parse_is_counted_and_the_tick_is_taken(fields, ignored, kept):
    tick = {"symbol": "A", "time": START, "value": 5, **fields}
    posted = encode_tick(tick_from_object(tick))  # as the API logs it
    assert decode(posted) == tick_from_object(tick)
    for record in (tick, posted):
        bench = Bench().send(record)
        assert bench.engine.streams["A"].ignored == dict.fromkeys(ignored, 1)
        assert names(bench)[9:10] == kept


def test_a_bar_has_its_last_book_and_the_side_of_its_net_volume():
    trades = [(0, 3, "buy", 10), (1, 1, "sell", 20), (2, 4, None, None)]
    ticks = [
        {"symbol": "A", "time": START + t, "value": 5, "volume": v, "side": side}
        | {"bid": 4, "ask": 6, "bid_size": size, "ask_size": size and 5, "inputs": {"x": size}}
        for t, v, side, size in trades
    ]
    bench = Bench(defaults={"interval": "10s"}).send(*ticks)
    bench.restart()
    bench.send(Heartbeat(), now=NOW + 60)
    assert bench.learned[0].batch.market.tolist() == [[4, 6, 20, 5, 8, 0.5]]
    assert bench.engine.streams["A"].forecaster.states["features"].added.users["mean"] == [20]


def test_horizons_and_the_fee_change_on_a_stream_that_has_learned():
    kept = Bench(defaults=HORIZONS).send(*TICKS)
    changed = Bench(defaults=HORIZONS).send(*TICKS[:2000])
    changed.send(Settings({"defaults": {"horizons": ["1000ms", 3], "fee": 0.001}}))
    at_once = changed.forecast("A")
    assert (at_once["horizons"]["3"]["forecast"], at_once["horizons"]["3"]["lower"]) == (
        at_once["last"],
        None,
    )
    ours, theirs = changed.send(*TICKS[2000:]).forecast("A"), kept.forecast("A")
    assert (list(ours["horizons"]), changed.engine.problems()) == (["1000ms", "3"], [])
    assert ours["horizons"]["1000ms"] == theirs["horizons"]["1s"] | {
        "edge": ours["horizons"]["1000ms"]["edge"]
    }
    assert ours["edge"] == pytest.approx(theirs["edge"] - 0.002)
    assert ours["horizons"]["3"]["has_skill"]


def test_the_edge_is_the_expected_move_less_the_spread_and_two_fees():
    bench = Bench(defaults=HORIZONS | {"fee": 2e-5}).send(*TICKS)
    found = bench.forecast("A")
    for aim in (found, *found["horizons"].values()):
        move = abs(aim["forecast"] - found["last"])
        assert move > 0
        assert aim["edge"] == pytest.approx((move - 0.01) / found["last"] - 4e-5)
    assert "would not pay" in describe_explanation(bench.snapshot("A"))["text"]

    def edge_after(**quote):
        tick = {"symbol": "A", "time": TICKS[-1]["time"], "value": found["last"], **quote}
        return bench.send(tick).forecast("A")["edge"]

    mid = found["last"]
    assert [edge_after(), edge_after(bid=mid, ask=mid), edge_after(bid=mid + 1, ask=mid)] == [
        None
    ] * 3
    assert (
        edge_after(bid=mid - 1e-6, ask=mid + 1e-6) < -0.003 / mid
    )  # it closes at the usual spread
    assert Bench().send(*as_ticks("A", [1, 2])).forecast("A")["edge"] is None


def test_a_horizon_that_ends_after_the_close_is_not_scored():
    day = 1_600_041_600  # a midnight
    times = [day + 86400 * d + 60 * i for d in range(3) for i in range(1436)]
    ticks = [
        tick | {"time": t} for tick, t in zip(as_ticks("A", predictable(4308)), times, strict=True)
    ]
    scored = [
        Bench(defaults={"horizons": ["10m"], **session})
        .send(*ticks)
        .snapshot("A")
        .at("10m")
        .detail.scored
        for session in ({}, {"session": "00:00-23:56"})
    ]
    assert scored[0] - scored[1] == 6  # those of 23:47 to 23:49, on each day but the last


def test_an_adjustment_carries_the_waiting_forecasts_and_the_book():
    def quartered(tick):
        return tick | {name: tick[name] / 4 for name in ("value", "bid", "ask")}

    later = list(map(quartered, TICKS[2000:2500]))
    split = (
        Bench(defaults=HORIZONS).send(*TICKS[:2000], Adjust("A", 0.25, "1"), *later).forecast("A")
    )
    whole = Bench(defaults=HORIZONS).send(*map(quartered, TICKS[:2500])).forecast("A")
    for name in ("10", "1s"):
        for field, value in whole["horizons"][name].items():
            assert split["horizons"][name][field] == pytest.approx(value, rel=1e-6)


def test_explanations_and_rules_of_a_horizon_add_up_and_speak_plainly():
    bench = Bench(defaults=HORIZONS).send(*TICKS)
    found, snapshot = bench.forecast("A"), bench.snapshot("A").at("1s")
    change = found["horizons"]["1s"]["forecast"] - found["last"]
    assert sum(parts(bench, "1s").values()) == pytest.approx(change, rel=1e-9)
    assert describe_explanation(snapshot)["text"].startswith("The forecast for A, 1s ahead, is a")
    rule = max(describe_rules(snapshot)["rules"], key=lambda rule: rule["support"])
    assert "THEN change over 1s = " in rule["text"]
    assert rule["coefficients"]["more size on the bid"] > 0
    assert rule["id"] in [each["id"] for each in describe_rules(bench.snapshot("A"))["rules"]]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"horizons": [0]}, "1 to 1,000,000 steps"),
        ({"horizons": [1.5]}, "1 to 1,000,000 steps"),
        ({"horizons": ["0s"]}, "longer than zero"),
        ({"horizons": ["soon"]}, "or a number of steps"),
        ({"horizons": ["1m", "60s"]}, "1m and 60s are the same"),
        ({"horizons": list(range(1, 10))}, "8 horizons at most"),
        ({"fee": -1}, "fee must be between 0 and 0.1"),
        ({"inputs": [""]}, "printable text"),
    ],
)
def test_a_bad_setting_names_its_cause(table, words):
    with pytest.raises(ConfigError, match=words):
        make_config({"defaults": table})
