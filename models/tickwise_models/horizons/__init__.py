"""What is served for the next step and for each horizon, and the variance that goes with it."""
