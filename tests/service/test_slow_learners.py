import threading

import numpy as np

from support.engines import Bench
from support.processes import eventually
from support.series import START, as_ticks, changes, predictable, prices
from support.service import config_file, serve
from tickwise_models.numeric import refits

EVERYTHING = {"models": ["fuzzy", "esn", "tree", "tsk"], "multiscale": True, "drivers": ["EPU"]}


def test_all_models_and_events_are_served_as_one_engine_gives_them_across_a_kill(tmp_path):
    values = prices([*changes(700, 0, -0.5), *changes(400, 1, -0.5, size=0.04)])
    epu = 100 + np.random.default_rng(0).normal(size=1100) + 200 * (abs(np.arange(1100) - 700) < 30)
    ticks = [
        t for pair in zip(as_ticks("EPU", epu), as_ticks("A", values), strict=True) for t in pair
    ]
    expected = Bench(streams={"A": EVERYTHING}).send(*ticks)
    text = "[streams.A]\n" + "\n".join(
        f"{k} = {str(v).replace('True', 'true')}" for k, v in EVERYTHING.items()
    )
    pending = 2 * (expected.engine.streams["A"].settings.tsk.first + 5)  # a refit is under way
    with serve(
        tmp_path, "--config", config_file(tmp_path, text), checkpoint_seconds=0.2
    ) as service:
        service.learn(ticks[:pending])
        eventually(lambda: (p := service.client.status().partitions[0]).checkpoint == p.published)
        service.kill()
        service.start().learn(ticks[pending:])

        assert service.get("forecasts", "A")["models"] == expected.forecast("A")["models"]
        assert {rule.model for rule in service.client.rules("A", active=True)} == {
            "fuzzy",
            "tree",
            "tsk",
        }
        assert "Its most active rule: IF " in service.client.explanation("A").models["tree"].text
        (event,) = [e for e in service.client.events("A") if e.kind == "variance_break"]
        assert abs(event.time.timestamp() - START - 700) <= 15
        assert (event.epu_extreme, event.extreme_drivers) == (True, ["EPU"])
        assert event.scale in event.text


def test_a_refit_that_has_not_finished_holds_up_no_stream_before_it_is_due():
    bench, release = Bench(streams={"A": {"models": ["tsk"]}}), threading.Event()
    schedule = bench.engine.config.defaults.tsk
    slow, quick = as_ticks("A", predictable(400)), as_ticks("B", predictable(400))
    blocked = refits._background().submit(release.wait, 60)
    try:
        bench.send(*slow[: schedule.first + schedule.delay], *quick)
        assert bench.forecast("B")["step"] == 400
        bench.send(*slow[schedule.first + schedule.delay :])  # it is due, so it is run here
        assert not blocked.done()
    finally:
        release.set()
    assert bench.forecast("A") == Bench(streams={"A": {"models": ["tsk"]}}).send(*slow).forecast(
        "A"
    )
