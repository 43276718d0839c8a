"""Offline studies of files: backtests, events and tuning, each with its report."""
