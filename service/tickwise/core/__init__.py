"""What every other folder speaks of: ticks, times, series and settings."""
