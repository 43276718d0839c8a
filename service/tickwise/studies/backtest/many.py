"""A backtest of each series of a panel, and their comparison."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from ...core.config import Config, describe_unmatched
from ...core.panel import Failure, Panel, failure_of, grouped, some_of, why_none
from ...core.series import Series, driver_notices
from ...errors import ConfigError, FileError
from . import comparison
from .luck import describe_luck
from .run import Backtest, run_backtest
from .until import NotBegun

if TYPE_CHECKING:
    import pandas as pd

_FORMULAS = tuple("=+-@")  # a spreadsheet would run a cell that starts with one of these


@dataclass(repr=False, eq=False)
class Backtests(Mapping[str, Backtest]):
    """The result of `backtest` with `all`: each symbol's `Backtest`, and their comparison.

    Only summaries are kept, so that memory does not grow with the number of steps. A stream's
    `Backtest` is run again when it is asked for, and gives the same numbers.
    """

    notices: list[str]
    failed: dict[str, str]  # by symbol, why it has no backtest
    _summaries: dict[str, dict[str, Any]]
    _run: Callable[..., Backtest]
    _shapes: dict[str, str]  # a stream for each different set of forecast columns
    _notes: list[str]  # on how the sources were read

    __eq__, __hash__ = object.__eq__, object.__hash__  # a Mapping's would run every stream

    def __repr__(self) -> str:
        return f"<Backtests of {len(self):,} streams; {len(self.failed):,} failed>"

    def __getitem__(self, symbol: str) -> Backtest:
        if symbol not in self:
            raise KeyError(symbol)
        return self._run(symbol)

    def __contains__(self, symbol: object) -> bool:
        return symbol in self._summaries

    def __iter__(self) -> Iterator[str]:
        return iter(self._summaries)

    def __len__(self) -> int:
        return len(self._summaries)

    @cached_property
    def _luck(self) -> dict[str, Any]:
        summaries = list(self._summaries.values())

        def luck(horizon: str | None) -> dict[str, Any]:
            parts = comparison.at_horizon(summaries, horizon)
            return describe_luck({symbol: part["verdict"] for symbol, part in parts.items()})

        horizons = {name: luck(name) for name in comparison.horizons_of(summaries)}
        return luck(None) | {"horizons": horizons}

    def summary(self) -> dict[str, Any]:
        """What `tickwise backtest --all --json` prints."""
        failed = [Failure._make(pair)._asdict() for pair in self.failed.items()]
        whole = {"streams": list(self._summaries.values()), "failed": failed, "luck": self._luck}
        copy: dict[str, Any] = msgspec.to_builtins(whole)  # far quicker than deepcopy
        return copy

    @property
    def table(self) -> "pd.DataFrame":
        """One row a stream, with the strongest evidence of skill first."""
        import pandas as pd

        rows = [
            {
                "symbol": symbol,
                "finding": comparison.finding(symbol, each := self._summaries[symbol], self._luck),
                "steps": each["steps"],
                **{name: each["verdict"][name] for name in ("skill", "p_value")},
                "adjusted_p_value": self._luck["adjusted_p_values"].get(symbol),
                **{name: each[name] for name in ("has_skill", "coverage", "volatility_skill")},
                "risk": each["risk"]["outcome"],
            }
            for symbol in comparison.ranked(self._summaries)
        ]
        numbers = ("skill", "p_value", "adjusted_p_value", "coverage", "volatility_skill")
        return pd.DataFrame(rows).set_index("symbol").astype(dict.fromkeys(numbers, float))

    def write_forecasts(
        self, path: Path | str, progress: Callable[[float], None] = lambda _: None
    ) -> None:
        """One CSV file: `symbol`, then the columns that any of the streams has."""
        run = partial(self._run, ablate=False)
        names = [name for symbol in self._shapes.values() for name in run(symbol).forecasts]
        with open(path, "w", encoding="utf-8", newline="") as file:
            for index, symbol in enumerate(self):
                table = run(symbol)._written().reindex(columns=list(dict.fromkeys(names)))
                table.insert(0, "symbol", "'" * symbol.startswith(_FORMULAS) + symbol)
                table.to_csv(file, index=False, header=not index)
                progress(1 / len(self))

    def write_report(self, path: Path | str) -> None:
        """Write one HTML file, which needs no network."""
        from .report.comparison import render

        page = render(self.summary(), self._notes + self.notices)
        Path(path).write_text(page, encoding="utf-8", errors="replace")


def run_backtests(
    panel: Panel,
    drivers: Sequence[Series],
    config: Config,
    flags: Mapping[str, Any],
    progress: Callable[[float], None] = lambda _: None,
    peers: Mapping[str, Any] | None = None,
    latency: str | None = None,
    until: str | date | None = None,
    ablate: bool = False,
) -> Backtests:
    """`flags` replace each stream's settings. `progress` is told each further share of the work."""
    untrained = deepcopy(peers)
    if "symbol" in (untrained or {}):
        raise ConfigError("a peer cannot be named 'symbol': a column has that name")

    def run(
        symbol: str, advance: Callable[[float], None] = lambda _: None, ablate: bool = ablate
    ) -> Backtest:
        given = panel.series[symbol], panel.drivers_of(symbol, drivers, config)
        own = config.with_given(symbol, **flags)
        return run_backtest(*given, own, advance, deepcopy(untrained), latency, until, ablate)

    summaries, shapes, not_begun = {}, {}, []
    failed, lines = list(panel.failed), list[tuple[str, str]]()
    total = sum(series.count for series in panel.series.values())
    for symbol, series in panel.series.items():
        try:
            result = run(symbol, partial(_advance, progress, series.count / total))
        except NotBegun:
            not_begun.append(symbol)
        except (ConfigError, FileError) as error:
            failed.append(failure_of(symbol, error))
        else:
            summaries[symbol], settings = result.summary(), result._trace.settings
            shapes[repr((settings.models, settings.horizons, settings.quantiles))] = symbol
            lines += [(symbol, text) for text in result.notices]
    if not summaries:
        raise (
            ConfigError(f"until: {until} is before any series starts")
            if not_begun and not failed
            else (ConfigError if len(failed) > len(panel.failed) else FileError)(why_none(failed))
        )
    general = set(driver_notices([*drivers, *panel.series.values()], config))
    notices = list(dict.fromkeys(text for _, text in lines if text in general))
    notices += grouped((s, text.removeprefix(f"{s} ")) for s, text in lines if text not in general)
    symbols = [*panel.series, *dict(failed), *(driver.symbol for driver in drivers)]
    notices += describe_unmatched(config.unmatched(symbols), "series here")
    if not_begun:
        notices.append(f"{some_of(not_begun, 12)}: left out, with no row up to {until}")
    return Backtests(notices, dict(failed), summaries, run, shapes, panel.notes)


def _advance(progress: Callable[[float], None], share: float, part: float) -> None:
    progress(share * part)
