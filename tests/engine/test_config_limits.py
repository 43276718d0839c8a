"""A configuration that is too large is refused when a user gives it, and opens if it is stored."""

import tomllib

import pytest

from support.service import config_file
from tickwise import backtest
from tickwise.core.config import Config, load_config, make_config
from tickwise.errors import ConfigError
from tickwise_models.forecaster import Forecaster

HORIZONS = 'horizons = [2, 3, 4, 5, "1s", "2s", "3s", "4s"]\n'
DRIVERS = f"drivers = {[f'D{n}' for n in range(32)]}\n"
VAST = f"esn.units = 2000\nlags = 64\n{HORIZONS}"
STATE = "state would take 345 MB, and the limit is 128 MB; lower esn.units"
DEPTH = "nested deeper than the limit of 32 levels"
REFUSED = {
    "defaults": (f"[defaults]\n{VAST}", f"defaults: a stream's {STATE}"),
    "a stream": (f"[streams.A]\n{VAST}", f"streams.A: a stream's {STATE}"),
    "both": (f"[defaults]\n{HORIZONS}[streams.A]\nlags = 64\nesn.units = 2000", STATE),
    "tsk": ("[defaults]\nmodels = ['tsk']\ntsk = {every = 1e9, delay = 9e8}", "lower tsk.delay"),
    "msed": ("[defaults]\nmultiscale = true\nmsed = {every = 1e9, delay = 9e8}", "msed.delay"),
    "lists": ("a = " + "[" * 5000 + "]" * 5000, DEPTH),
    "tables": ("a = " + "{a = " * 5000 + "1" + "}" * 5000, DEPTH),
    "dots": ("a." * 5000 + "a = 1", DEPTH),
    "quoted dots": ("[" + '"a" . ' * 5000 + "a]", DEPTH),
    "size": ("#" * 5_000_000, "limit of 4 MiB"),
    "values": ("a = [" + "1," * 200_001 + "]", "limit of 200,000"),
    "digits": ("max_streams = " + "9" * 5000, "4300 digits"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_over_a_limit_names_it(tmp_path, case):
    text, limit = REFUSED[case]
    with pytest.raises(ConfigError, match=limit):
        load_config(config_file(tmp_path, text))


def test_brackets_and_dots_in_strings_and_comments_are_not_nesting(tmp_path):
    name = "[.{" * 15
    tables = (f'[streams."{name}{n}\\""] # {name}\ndrivers = [\'{name}\']\n' for n in range(9))
    assert len(load_config(config_file(tmp_path, "".join(tables))).streams) == 9


@pytest.mark.parametrize(
    "settings",
    [
        f"esn.units = 100\n{HORIZONS}{DRIVERS}",
        f"fuzzy.max_rules = 32\nantecedent = 'levels'\n{HORIZONS}{DRIVERS}",
        f"fuzzy = {{max_rules = 64, error_lags = 16}}\nlags = 64\n{HORIZONS}{DRIVERS}",
        "models = ['tsk']\ntsk = {every = 1e6, delay = 1e5}",
    ],
    ids=["units", "rules", "fuzzy at its limits", "tsk"],
)
def test_large_settings_are_allowed_and_their_size_is_judged_well(tmp_path, settings):
    from tickwise.core.state_size import state_bytes

    given = load_config(config_file(tmp_path, f"[defaults]\n{settings}")).defaults
    arrays = Forecaster(given.options, ["log"] * len(given.drivers)).arrays().values()
    judged = sum(state_bytes(given.options, len(given.drivers)).values())
    assert 0 <= sum(array.nbytes for array in arrays) - judged < 4e6


def test_flags_and_mappings_are_held_to_the_limit(tmp_path):
    config = load_config(config_file(tmp_path, "[defaults]\nesn.units = 2000\nlags = 64"))
    for symbol in (None, "A"):
        with pytest.raises(ConfigError, match=STATE):
            config.with_given(symbol, horizons=list(range(2, 10)))
    with pytest.raises(ConfigError, match=STATE):
        backtest(tmp_path / "A.csv", config=tomllib.loads(f"[defaults]\n{VAST}"))


def test_one_that_is_stored_still_opens_and_takes_flags():
    logged = make_config(tomllib.loads(f"[defaults]\n{VAST}"))
    stored = Config.model_validate_json(logged.model_dump_json())
    assert stored.with_given(None, fee=0.01).settings("A").esn.units == 2000
