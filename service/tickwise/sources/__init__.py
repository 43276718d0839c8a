"""Ways for ticks to reach the engine: a replay, `feed` and `route`."""
