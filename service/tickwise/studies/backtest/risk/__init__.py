"""Whether the intervals, quantiles and volatility held in each state, and not only on average."""
