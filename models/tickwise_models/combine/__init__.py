"""From the members' forecasts to what is served: blend, evidence, interval and scores."""
