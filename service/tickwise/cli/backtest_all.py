"""What `backtest --all` prints and writes."""

import textwrap
from pathlib import Path
from typing import Any

from ..studies.backtest import comparison
from ..studies.backtest.luck import METHOD
from ..studies.backtest.many import Backtests
from ..views.words import horizon_words
from .terminal import end_with_failures, notice, print_json, print_table, progress_bar


def show_backtests(
    results: Backtests, forecasts: Path | None, report: Path | None, as_json: bool
) -> None:
    for line in results.notices:
        notice(line)
    if forecasts:
        with progress_bar("Writing forecasts", 1) as advance:
            results.write_forecasts(forecasts, advance)
    if report:
        results.write_report(report)
        notice(f"wrote {report}")
    (print_json if as_json else _print_comparison)(results.summary())
    failed = list(results.failed.items())
    end_with_failures(failed, len(results) + len(failed), "backtested")


def _print_comparison(summary: dict[str, Any]) -> None:
    """The answer comes after its table, which may fill many screens."""
    columns: list[str] = []
    for horizon, luck in {None: summary["luck"], **summary["luck"]["horizons"]}.items():
        if horizon:
            print(f"{horizon_words(horizon).capitalize()} ahead:\n")
        header, rows = comparison.table(summary["streams"], luck, horizon)
        print_table(header, rows, left=2, whole=True)
        print("", luck["headline"], _filled(luck["text"]), "", sep="\n")
        columns += header
    print(_filled(METHOD), _filled(comparison.table_note([*dict.fromkeys(columns)])), sep="\n\n")


def _filled(text: str) -> str:
    return textwrap.fill(text, 80, break_on_hyphens=False)
