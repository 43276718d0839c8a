"""`tickwise`, with a wall clock that is an hour ahead while the file given first exists."""

import sys
import time
from pathlib import Path

from tickwise.cli import main

if __name__ == "__main__":
    _time_ns, _ahead = time.time_ns, Path(sys.argv.pop(1))
    time.time_ns = lambda: _time_ns() + 3600 * 10**9 * _ahead.exists()
    main()
