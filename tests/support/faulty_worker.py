"""`tickwise`, with an engine that goes wrong at the ticks of certain symbols.

SLOW waits until the file `go` is in the folder given first, and BOOM raises. LOST is dropped
without a trace, and so is LOST-ONCE, but only the first time.
"""

import sys
import time
from pathlib import Path

from tickwise.cli import main
from tickwise.engine import Engine

_admit, _met = Engine._admit, set()


def admit(engine, logged):
    symbols = set(logged.ticks.symbols if logged else ())
    while "SLOW" in symbols and not _go.exists():
        time.sleep(0.05)
    if "BOOM" in symbols:
        raise ZeroDivisionError("on purpose")
    for symbol in symbols & {"LOST", "LOST-ONCE"} - _met:
        logged.useless |= {row for row, each in enumerate(logged.ticks.symbols) if each == symbol}
        _met.update({symbol} - {"LOST"})
    _admit(engine, logged)


if __name__ == "__main__":
    _go, Engine._admit = Path(sys.argv.pop(1), "go"), admit
    main()
