"""Incremental forecasting models: arrays in, arrays out."""
