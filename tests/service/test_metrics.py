import subprocess

from prometheus_client.parser import text_string_to_metric_families

from support.programs import program
from support.series import as_ticks, changes, prices
from support.service import serve

ODD = 'a"\\<b>'


def test_stream_metrics_equal_the_routes_under_a_cap_and_survive_a_restart(tmp_path):
    with serve(tmp_path, metrics_streams=2) as service:
        jumpy = prices([*changes(500), *changes(100, seed=1, size=0.05)])
        service.learn(as_ticks(ODD, jumpy) + as_ticks("young", [1, -1]) + as_ticks("z", [1]))
        service.kill()
        text = service.start().http.get("/metrics").text
        found = {
            (sample.name.removeprefix("tickwise_"), *sample.labels.values()): sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
        }
        forecast = service.client.forecast(ODD)
        regimes = [event for event in service.client.events(ODD) if event.kind == "regime"]
        expected = {
            ("stream_value", ODD): forecast.last,
            ("stream_upper", ODD): forecast.upper,
            ("stream_expected_shortfall", "0.01", ODD): forecast.expected_shortfall["0.01"],
            ("stream_active_rule", ODD): forecast.rule,
            ("stream_rules", ODD): len(service.client.rules(ODD)),
            ("stream_regime_changes_total", ODD): len(regimes),
            ("stream_regime", forecast.regime_name, ODD): 1,
            ("stream_regime_level", ODD): 2,
            ("stream_value", "young"): 1,
            ("ticks_total", "0"): 602,
            ("rejects_total", "0", "not_positive"): 1,
            ("tick_to_forecast_seconds_count", "0"): 604,  # with the settings
            ("streams_omitted",): 1,
        }
        assert {key: found[key] for key in expected} == expected
        assert regimes
        assert forecast.regime_name.startswith("very high volatility")
        assert ("stream_regime_level", "young") not in found
        young = service.client.forecast("young")
        assert young.expected_shortfall == young.quantiles == dict.fromkeys(forecast.quantiles)
        assert not {("stream_upper", "young"), ("stream_value", "z")} & found.keys()
    lint = subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True)
    assert lint.returncode == 0
