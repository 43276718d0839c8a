"""Forecasts further ahead than the next step, from the same inputs, rules and reservoir."""
