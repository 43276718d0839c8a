"""Backtests from Python."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, Literal, overload

from ..core.config import Config, load_config, new_config
from ..core.panel import Panel
from ..core.series import Series
from ..errors import ConfigError, FileError
from ..files import Hints, PanelReader, name_of
from ..files import read as read_series
from .backtest.many import Backtests, run_backtests
from .backtest.run import Backtest, run_backtest


def read(source: Any, *, symbol: str | None = None, **hints: str) -> Series:
    """Read a file or a pandas object as the commands do. `hints` are their flags, such as `column`.

    The result has `symbol`, `count`, `notes` on how it was understood, and `to_pandas()`.
    """
    return read_series(source, symbol, Hints(**hints))


def _as_series(source: Any, symbol: str | None, config: Config | None = None) -> Series:
    """With no `config`, it is a driver."""
    if isinstance(source, Series):
        return dataclasses.replace(source, symbol=symbol or source.symbol)
    inputs_of = (config or Config()).inputs_of
    return read_series(source, symbol, is_driver=config is None, inputs_of=inputs_of)


def _as_panel(source: Any, config: Config) -> Panel:
    reader = PanelReader(Hints(), config.inputs_of)
    if isinstance(source, Mapping):
        for symbol, each in source.items():
            try:
                reader.add(_as_series(each, str(symbol), config), f"the key {symbol!r}")
            except FileError as error:
                reader.fail(str(symbol), f"the key {symbol!r}", error)
        return reader.panel()
    is_list = isinstance(source, Iterable) and not (
        isinstance(source, str | bytes) or hasattr(source, "iloc")
    )
    for number, each in enumerate(source if is_list else [source], 1):
        title = f"source {number}" if is_list else "the pandas object"
        title = str(each) if isinstance(each, str | os.PathLike) else title
        try:
            if isinstance(each, Series):
                reader.add(each, title)
            else:
                reader.read(each, title)
        except FileError as error:
            if not is_list:
                raise
            reader.fail(name_of(each), title, error)
    return reader.panel()


@overload
def backtest(
    source: Any,
    *,
    all: Literal[False] = False,
    symbol: str | None = None,
    drivers: Mapping[str, Any] | None = None,
    models: Sequence[str] | None = None,
    config: Path | str | Mapping[str, Any] | None = None,
    peers: Mapping[str, Any] | None = None,
    horizons: Sequence[int | str] | None = None,
    fee: float | None = None,
    latency: str | None = None,
    until: str | date | None = None,
    ablate: bool = False,
) -> Backtest: ...


@overload
def backtest(
    source: Any,
    *,
    all: Literal[True],
    drivers: Mapping[str, Any] | None = None,
    models: Sequence[str] | None = None,
    config: Path | str | Mapping[str, Any] | None = None,
    peers: Mapping[str, Any] | None = None,
    horizons: Sequence[int | str] | None = None,
    fee: float | None = None,
    latency: str | None = None,
    until: str | date | None = None,
    ablate: bool = False,
) -> Backtests: ...


def backtest(
    source: Any,
    *,
    all: bool = False,
    symbol: str | None = None,
    drivers: Mapping[str, Any] | None = None,
    models: Sequence[str] | None = None,
    config: Path | str | Mapping[str, Any] | None = None,
    peers: Mapping[str, Any] | None = None,
    horizons: Sequence[int | str] | None = None,
    fee: float | None = None,
    latency: str | None = None,
    until: str | date | None = None,
    ablate: bool = False,
) -> Backtest | Backtests:
    """Run the service's own engine on a history.

    `source` and each of `drivers` is a file, a pandas Series or DataFrame, or what `read` gave.
    `config` is a TOML file, or a mapping of the same shape. `peers` are river regressors or
    forecasters, which learn from the same inputs as our models and are scored beside them, but
    stay out of the blend. `horizons` and `fee` replace the settings of those names, and `latency`,
    such as "5ms", delays the orders in the summary's `trading`. `until` is the last date or time to
    take. `ablate` runs it again without each driver and input, for the summary's `ablation`.

    With `all`, it backtests every series of a wide or long table, of a list of sources, or of a
    mapping of symbols to sources. The result maps each symbol to its backtest, and compares them.

    >>> import numpy as np, pandas as pd
    >>> from river import linear_model
    >>> bouncing = 100 + np.random.default_rng(0).normal(size=600)
    >>> prices = pd.Series(bouncing, pd.date_range("2020-01-01", periods=600), name="X")
    >>> result = backtest(prices, peers={"linear": linear_model.LinearRegression()})
    >>> scores = result.summary()["scores"]
    >>> list(scores), scores["blend"]["rmse"] < scores["naive"]["rmse"]
    (['naive', 'fuzzy', 'esn', 'blend', 'linear'], True)
    """
    if isinstance(config, Mapping):
        settings = new_config(dict(config))
    else:
        settings = Config() if config is None else load_config(config)
    if all and symbol is not None:
        raise ConfigError("symbol names one stream, and all takes every one; leave one of them out")
    found = _as_panel(source, settings) if all else _as_series(source, symbol, settings)
    flags = {"models": None if models is None else list(models), "horizons": horizons, "fee": fee}
    driving = [_as_series(given, name) for name, given in (drivers or {}).items()]
    if isinstance(found, Panel):
        return run_backtests(
            found,
            driving,
            settings,
            flags,
            peers=peers,
            latency=latency,
            until=until,
            ablate=ablate,
        )
    own = settings.with_given(found.symbol, **flags)
    result = run_backtest(
        found, driving, own, peers=peers, latency=latency, until=until, ablate=ablate
    )
    result.notices.extend(settings.unmatched_notices(found.symbol, (d.symbol for d in driving)))
    return result
