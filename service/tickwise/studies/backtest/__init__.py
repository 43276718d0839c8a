"""A backtest: the run, its trace, and its report."""
