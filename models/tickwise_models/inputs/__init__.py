"""What the models see: the named inputs, and the volatility and seasons that scale them."""
