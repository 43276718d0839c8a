"""Streaming, explained, exactly-once forecasts for live market ticks."""
