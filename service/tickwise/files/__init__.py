"""Reads a file as a series."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import FileError
from ..series import Rows, Series
from ..times import DAY


def read(path: Path | str | pd.Series, symbol: str | None = None) -> Series:
    """Read a CSV file with a header, ISO times and a column of values."""
    if isinstance(path, pd.Series):
        given = Rows(path.index.as_unit("ns").asi8, path.to_numpy(float))
        return Series(symbol or str(path.name), len(path), lambda: [given])
    try:
        frame = pd.read_csv(path).rename(columns=str.lower)
        time = next(name for name in ("time", "date") if name in frame)
        value = next(name for name in ("value", "price", "close") if name in frame)
        frame = frame.dropna(subset=[value])
        stamps = pd.to_datetime(frame[time], format="ISO8601", utc=True)
        values = frame[value].to_numpy(float)
    except StopIteration:
        raise FileError(f"{path}: it needs a time or date, and a value, price or close") from None
    except (OSError, ValueError) as error:
        raise FileError(f"{path}: {str(error).splitlines()[0]}") from None
    times = stamps.dt.as_unit("ns").astype("int64").to_numpy()
    order = np.argsort(times, kind="stable")
    rows = Rows(times[order], values[order])
    period = None
    if not (times % DAY).any():
        period = "monthly" if np.median(np.diff(rows.times)) > 27 * DAY else "daily"
    return Series(symbol or Path(path).name.split(".")[0], len(times), lambda: [rows], period)
