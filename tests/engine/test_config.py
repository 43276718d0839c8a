import pytest

from support.service import config_file
from tickwise.core.config import load_config, make_config
from tickwise.engine import Engine
from tickwise.errors import ConfigError
from tickwise.formats.batches import decode_batch


def test_a_stream_changes_only_what_it_names(tmp_path):
    text = """
        [defaults]
        level = 0.9
        drivers = ["FX"]
        esn.units = 30
        [streams."BTC/USD"]
        models = ["naive", "esn"]
        esn.leak_rate = 0.5
    """
    config = load_config(config_file(tmp_path, text))
    named = config.settings("BTC/USD")
    assert (named.level, named.models, named.drivers) == (0.9, ("esn",), ("FX",))
    assert (named.esn.units, named.esn.leak_rate) == (30, 0.5)
    assert config.settings("other").models == ("fuzzy", "esn")
    assert config.settings("FX").drivers == ()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[defaults", "line 1|end of document"),
        ("[default]", "default: there is no such setting"),
        ("[defaults]\nlevl = 0.9", "defaults.levl: there is no such setting"),
        ("[defaults]\nlevel = 95", "level must be between 0.5 and 0.999, not 95"),
        ("[defaults]\nlevel = nan", "level must be between"),
        ("[defaults.esn]\nunit = 3", "defaults.esn.unit: there is no such setting"),
        ("[streams.A]\nmodels = ['lstm']", "streams.A.models: .*'fuzzy'.*not 'lstm'"),
        ("[streams.A]\ninterval = 'soon'", "streams.A.interval: 'soon' is not a duration"),
        ("[streams.A]\ninterval = '0s'", "longer than zero"),
        ("[streams.A]\ndrivers = ['A']", "cannot drive itself"),
        ("[streams.A]\ndrivers = 'FX'", "streams.A.drivers"),
        ("[streams.A.esn]\nunits = 0", "streams.A.esn: units must be between"),
    ],
)
def test_a_bad_setting_is_named_in_one_line(tmp_path, text, words):
    with pytest.raises(ConfigError, match=words) as caught:
        load_config(config_file(tmp_path, text))
    assert "\n" not in str(caught.value)


def test_a_large_model_is_learned_off_the_event_loop_though_it_never_refits():
    batch = decode_batch([(0, 0, b'{"symbol":"A","value":1}')])
    sizes = [Engine(make_config({"defaults": {"esn": {"units": units}}})) for units in (50, 1000)]
    assert [engine.may_wait(batch) for engine in sizes] == [False, True]
