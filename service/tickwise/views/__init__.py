"""What readers are shown, made from what is published. The API and backtests share these."""
